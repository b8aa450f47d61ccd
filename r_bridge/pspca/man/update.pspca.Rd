\name{update.pspca}
\alias{update.pspca}
\alias{nobs.pspca}
\title{Refit, and Count the Rows}
\description{
\code{update} repeats a fit's call with some arguments changed. \code{nobs} gives the number of rows that were fitted.
}
\usage{
\method{update}{pspca}(object, formula, ..., evaluate = TRUE)

\method{nobs}{pspca}(object, ...)
}
\arguments{
\item{object}{a result of \code{\link{pspca}} or \code{\link{pspca_cov}}. For \code{nobs}, the latter must have been
  given \code{n_samples}, or a list with \code{n.obs}.}
\item{formula}{changes to the fit's formula, as in \code{\link{update.formula}}.}
\item{\dots}{for \code{update}, the arguments to change, by name. \code{NULL} restores a default.}
\item{evaluate}{\code{FALSE} returns the call instead of the fit.}
}
\value{
A new fit from \code{update}, and a count from \code{nobs}.
}
\examples{
fit <- pspca(~ ., mtcars, rank. = 2, scale. = TRUE)
nobs(fit)
update(fit, ~ . - cyl, alpha = 0.9)
}
