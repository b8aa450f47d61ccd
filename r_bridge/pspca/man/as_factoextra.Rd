\name{as_factoextra}
\alias{as_factoextra}
\alias{print.pspca_factoextra}
\title{A Fit for the Plots of factoextra}
\description{
Gives a fit the form that \pkg{factoextra}'s \code{fviz_eig}, \code{fviz_pca_ind}, \code{fviz_pca_var} and
\code{fviz_pca_biplot} take. It needs no Python.

Do not give a fit the class \code{"prcomp"} instead. \pkg{factoextra} would then take the scores' variances as shares of
their own sum, which is neither the data's variance nor what correlated components explain.
}
\usage{
as_factoextra(fit, X)
}
\arguments{
\item{fit}{a result of \code{\link{pspca}} or \code{\link{pspca_cov}}.}
\item{X}{the rows to draw, with all the training columns. By default the training data, which must still be where the
  fit's call found it. A fit to a covariance matrix has no rows to draw without \code{X}.}
}
\value{
A list of class \code{"PCA"}, with these entries. With \code{alpha = 1}, all but the variables' \code{contrib} are those
of ordinary PCA.
\item{eig}{the variance that each component adds to the earlier ones; and \code{vexp} and \code{cvexp} in percent.}
\item{ind}{for the rows: \code{coord}, the scores; \code{contrib}, the percentage of a component's squared scores,
  without weights; and \code{cos2}, the share of the row's squared length that the component's direction (its row of
  \code{pattern}) adds to those of the earlier ones.}
\item{var}{for the variables: \code{coord} and \code{cor}, the correlations with the components; \code{contrib}, the
  size of the contribution that \code{print} shows; and \code{cos2}, the share of the variable's variance that the
  component adds to the earlier ones. An arrow can pass the circle when the components are correlated.}
}
\examples{
fit <- pspca(iris[1:4], 2, scale = TRUE)
drawable <- as_factoextra(fit)
\donttest{
if (requireNamespace("factoextra", quietly = TRUE)) {
  factoextra::fviz_eig(drawable)
}
}
}
\keyword{hplot}
