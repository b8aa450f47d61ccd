\name{pspca_stability}
\alias{pspca_stability}
\alias{print.pspca_stability}
\alias{plot.pspca_stability}
\alias{as.data.frame.pspca_stability}
\title{Would Another Sample Name the Same Variables?}
\description{
Fits again on bootstrap samples of the rows, and matches their components to those of the full fit by their scores.
Where scores agree and variables do not, others can stand in for those chosen: see \code{\link{substitutes}}.
}
\usage{
pspca_stability(X, n_components = NULL, resamples = 100L, ...)

\method{print}{pspca_stability}(x, max_variables = 12L, ...)

\method{plot}{pspca_stability}(x, components = NULL, max_variables = NULL, ...)

\method{as.data.frame}{pspca_stability}(x, ...)
}
\arguments{
\item{X, n_components}{as in \code{\link{pspca}}.}
\item{resamples}{the number of bootstrap samples.}
\item{\dots}{for \code{pspca_stability}, options of \code{\link{pspca}}, of which \code{random_state} seeds the
  samples and \code{groups} names the rows that are drawn together; for \code{plot}, arguments for \code{\link{barplot}}.}
\item{x}{a result of \code{pspca_stability}.}
\item{components, max_variables}{as in \code{\link{plot.pspca}}.}
}
\value{
A list of class \code{"pspca_stability"}:
\item{frequency}{p by k: the share of samples in which each component uses each variable.}
\item{resample_correlation, score_correlation}{the correlation of each sample's scores with the full fit's, on the rows
  that the sample left out; and its mean for each component, or 0 if that is negative.}
\item{overlap}{the mean Jaccard overlap of a sample's variables with the full fit's.}
\item{fit}{the fit to all rows.}
Its data frame has a row for each \code{component} and \code{variable} ever chosen, with \code{frequency} and
\code{in_fit}.
}
\examples{
stability <- pspca_stability(mtcars, 2, resamples = 20, scale = TRUE)
stability
plot(stability)
}
