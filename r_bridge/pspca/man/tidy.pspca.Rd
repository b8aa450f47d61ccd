\name{tidy.pspca}
\alias{tidy.pspca}
\alias{glance.pspca}
\alias{augment.pspca}
\title{A Fit as Tidy Data Frames}
\description{
Methods for the generics of package \pkg{broom}, with the column names that it uses for \code{\link{prcomp}}. They
become available when \pkg{broom} or \pkg{generics} is loaded, and need no Python.
}
\usage{
\method{tidy}{pspca}(x, matrix = "scores", ...)

\method{glance}{pspca}(x, ...)

\method{augment}{pspca}(x, data = NULL, newdata = NULL, ...)
}
\arguments{
\item{x}{a result of \code{\link{pspca}} or \code{\link{pspca_cov}}.}
\item{matrix}{\code{"scores"}, \code{"loadings"}, \code{"pcs"}, \code{"contributions"} or \code{"correlations"}.
  \pkg{broom}'s synonyms, such as \code{"rotation"}, work too.}
\item{data, newdata}{the training data, or new rows, to put beside their scores.}
\item{\dots}{not used.}
}
\value{
A data frame. From \code{tidy}, it has \code{row} or \code{column}, \code{PC} and \code{value}. With
\code{matrix = "pcs"}, \code{percent} and \code{cumulative} are the fit's \code{vexp} and \code{cvexp}. They do not
follow from \code{std.dev}, as they do for \code{prcomp}.

\code{glance} gives the fit's row of \code{\link{pspca_compare}}, and \code{nobs}. \code{augment} adds
\code{.rownames} and \code{.fittedPC1}, \code{.fittedPC2} and so on to the data.
}
\examples{
if (requireNamespace("generics", quietly = TRUE)) {
  fit <- pspca(mtcars, 2, scale = TRUE)
  print(generics::tidy(fit, "pcs"))
  print(generics::glance(fit))
  head(generics::augment(fit, mtcars))
}
}
