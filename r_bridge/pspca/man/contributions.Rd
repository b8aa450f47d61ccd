\name{contributions}
\alias{contributions}
\title{Contributions of Variables and of Groups}
\description{
A variable's contribution is its loading, as a share of the sum of the component's absolute loadings. This gives those
of the variables in use, or their sums by group, such as the scales of a questionnaire. It needs no Python.
}
\usage{
contributions(fit, groups = NULL, absolute = !is.null(groups),
              standardized = FALSE)
}
\arguments{
\item{fit}{a result of \code{\link{pspca}} or \code{\link{pspca_cov}}.}
\item{groups}{a label for each variable, in order or named by variable; or a named list with the variables of each
  group. Every variable in use needs a group.}
\item{absolute}{whether to drop the signs, so that contributions within a group do not cancel.}
\item{standardized}{whether to multiply each loading by its variable's standard deviation first. Use it when unscaled
  variables are in different units.}
}
\value{
A matrix with a row for each variable in use, or each group, and a column for each component.
}
\examples{
fit <- pspca(iris[1:4], 2, scale = TRUE)
contributions(fit)
contributions(fit, groups = c("sepal", "sepal", "petal", "petal"))
}
