\name{distances}
\alias{distances}
\alias{print.pspca_distances}
\alias{plot.pspca_distances}
\alias{as.data.frame.pspca_distances}
\title{Find Unusual Rows}
\description{
Hotelling's T2 says how far a row lies from the centre within the components, and Q how far it lies from them. Neither
needs Python.
}
\usage{
distances(fit, X, level = 0.95)

\method{print}{pspca_distances}(x, max_rows = 10L, ...)

\method{plot}{pspca_distances}(x, max_labels = 10L, log = NULL, ...)

\method{as.data.frame}{pspca_distances}(x, ...)
}
\arguments{
\item{fit}{a result of \code{\link{pspca}} or \code{\link{pspca_cov}}.}
\item{X}{rows with all the training columns. By default the training rows, found as in \code{\link{residuals.pspca}}.}
\item{level}{the share of ordinary rows that each limit should hold.}
\item{x}{a result of \code{distances}.}
\item{max_rows, max_labels}{the most rows to name, farthest first.}
\item{log}{the logarithmic axes, as in \code{\link{plot.default}}. By default those where a row is more than ten times
  beyond the limit.}
\item{\dots}{for \code{plot}, arguments for \code{\link{plot.default}}.}
}
\details{
T2 uses the scores' full covariance, since sparse components are correlated. Q is the sum of squared residuals of the
centred and scaled row. After \code{missing = "em"}, a row's holes are filled, and its Q is rescaled to the mean and
about the variance that a complete row has.

The limits are for new rows: an F limit for T2, and Box's approximation for Q, which allows for training residuals being
too small. With few training rows, those stay well below Q's limit. After \code{pspca_cov} without the argument
\code{n_samples}, the matrix is taken as exact. Both limits assume Gaussian rows, and are too tight for heavy tails.
}
\value{
A list of class \code{"pspca_distances"}, with \code{t2} and \code{q} for each row, \code{t2_limit}, \code{q_limit} and
\code{level}. Its data frame has \code{t2}, \code{q}, \code{t2_flagged} and \code{q_flagged}.
}
\examples{
fit <- pspca(mtcars, 2, scale = TRUE)
found <- distances(fit, mtcars)
found
plot(found)
}
