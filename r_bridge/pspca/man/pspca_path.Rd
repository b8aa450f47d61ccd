\name{pspca_path}
\alias{pspca_path}
\alias{print.pspca_path}
\alias{plot.pspca_path}
\title{Variance Kept Against the Number of Variables}
\description{
Follows the first component, or a panel for several, as variables enter it, to show where more of them stop paying.
}
\usage{
pspca_path(X, max_cardinality = NULL, method = "pspca", center = TRUE,
           scale = FALSE, ...)

\method{print}{pspca_path}(x, max_rows = 20L, ...)

\method{plot}{pspca_path}(x, ...)
}
\arguments{
\item{X, method, center, scale}{as in \code{\link{pspca}}.}
\item{max_cardinality}{the number of variables at which to stop.}
\item{\dots}{for \code{pspca_path}, the options \code{selection} (\code{"forward"} or \code{"intensive"}),
  \code{include}, \code{exclude}, \code{cv}, \code{groups}, \code{factors}, \code{missing}, \code{sample_weight},
  \code{random_state}, \code{solver}, \code{eigen} and \code{progress} of \code{\link{pspca}},
  and \code{shared = TRUE} with \code{n_components} to follow a panel;
  for \code{plot}, arguments for \code{\link{plot.default}}.}
\item{x}{a result of \code{pspca_path}.}
\item{max_rows}{the most steps to print.}
}
\value{
A list of class \code{"pspca_path"}:
\item{cardinality}{the number of variables at each step.}
\item{r2}{the squared correlation with the first principal component. For a panel, the mean over the first
  \code{n_components} of them, weighted by their variance.}
\item{rvexp}{the variance explained, as a share of that component's, or of those components'.}
\item{held_out}{as \code{rvexp}, on rows that the search did not see; \code{NULL} without \code{cv}. Each fold follows a
  path of its own.}
\item{optimism}{as in \code{\link{pspca}}, at the first size that reaches 0.95.}
\item{loadings}{a matrix with a row for each variable and a column for each step: the first component's.}
\item{order}{the named positions of the variables, in order of entry.}
\item{shared, n_components, n_samples, feature_names, format_version}{as in \code{\link{pspca}}.}
}
\examples{
path <- pspca_path(mtcars, scale = TRUE)
path
plot(path)

plot(pspca_path(mtcars, scale = TRUE, shared = TRUE, n_components = 3, cv = 4))
}
