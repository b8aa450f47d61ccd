\name{substitutes}
\alias{substitutes}
\title{Variables That Could Replace a Chosen One}
\description{
The search picks one of several near-twins. This ranks the unused variables by the share of variance that the component
would still keep with each in place of \code{variable}. For a shared panel, the share is that of the whole fit. Like
fitting, it runs in Python.
}
\usage{
substitutes(fit, X, variable, component = 1L, limit = 100L,
            sample_weight = fit$sample_weight)
}
\arguments{
\item{fit}{a result of \code{\link{pspca}} or \code{\link{pspca_cov}}.}
\item{X}{the data of the fit, or its covariance matrix if it was made from one.}
\item{variable}{the name or position of a variable that the component uses.}
\item{component}{the component's position or name.}
\item{limit}{how many candidates to refit and return: those that best predict the component's target.}
\item{sample_weight}{a weight for each row of \code{X}; by default those of the fit.}
}
\value{
A data frame, best first, with each substitute's \code{name}, the \code{share} kept (to compare with
\code{fit$retained}, or for a panel with the last of \code{fit$rcvexp}), and its \code{column} in the training data.
}
\examples{
fit <- pspca(mtcars, 2, scale = TRUE)
substitutes(fit, mtcars, fit$support$SPC1[1])
}
