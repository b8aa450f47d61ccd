\name{pspca_compare}
\alias{pspca_compare}
\alias{print.pspca_comparison}
\alias{as.data.frame.pspca_comparison}
\title{Compare Fits Side by Side}
\description{
Sets out what several fits to the same variables cost in variables, and what they keep. It needs no Python.
}
\usage{
pspca_compare(...)

\method{print}{pspca_comparison}(x, max_variables = 12L, ...)

\method{as.data.frame}{pspca_comparison}(x, ...)
}
\arguments{
\item{\dots}{for \code{pspca_compare}, two or more fits or one list of them. Their names label the result.}
\item{x}{a result of \code{pspca_compare}.}
\item{max_variables}{the most variables to print for a component.}
}
\value{
A list of class \code{"pspca_comparison"}:
\item{fits}{a data frame with a row for each fit: the numbers of \code{components}, distinct \code{variables} and
  \code{nonzeros}; the last \code{cvexp}, \code{rcvexp} and \code{held_out}; \code{min_retained}; and the
  \code{max_correlation} between components.}
\item{components}{a data frame with a row for each component of each fit, which \code{as.data.frame} returns.}
\item{contributions}{for each component, a matrix with a row for each variable in use and a column for each fit.}
}
\examples{
strict <- pspca(mtcars, 2, alpha = 0.99, scale = TRUE)
pspca_compare(strict, loose = update(strict, alpha = 0.9))
}
