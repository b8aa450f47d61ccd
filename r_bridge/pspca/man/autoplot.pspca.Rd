\name{autoplot.pspca}
\alias{autoplot.pspca}
\title{The Scores as a ggplot}
\description{
Draws the rows on two components. The method becomes available when \pkg{ggplot2} is loaded, and needs no Python.
}
\usage{
\method{autoplot}{pspca}(object, data = NULL, x = 1L, y = 2L, ...)
}
\arguments{
\item{object}{a result of \code{\link{pspca}} with two components or more.}
\item{data}{the training data, or other columns for its rows, to which colours and shapes can be mapped.}
\item{x, y}{the positions or names of two components.}
\item{\dots}{the arguments that \pkg{ggfortify} takes for \code{\link{prcomp}}, such as \code{colour}, \code{label},
  \code{frame}, \code{loadings} and \code{loadings.label}. Only these need \pkg{ggfortify} to be installed.}
}
\details{
The points are the scores themselves, so \code{scale} is ignored. Each axis gives the share of the variance that its
component adds to the earlier ones. Rows without scores are left out.

With \code{loadings = TRUE}, each variable that the two components use gets an arrow. As in
\code{\link[=biplot.pspca]{biplot}}, it shows the variable's correlations with them, not its loadings.
}
\value{
A \code{ggplot}.
}
\examples{
if (requireNamespace("ggplot2", quietly = TRUE)) {
  fit <- pspca(iris[1:4], 2, scale = TRUE)
  ggplot2::autoplot(fit, iris) + ggplot2::aes(colour = Species)
}
}
\keyword{hplot}
