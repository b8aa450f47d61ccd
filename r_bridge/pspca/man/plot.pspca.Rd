\name{plot.pspca}
\alias{plot.pspca}
\alias{biplot.pspca}
\alias{screeplot.pspca}
\title{Plot a Sparse PCA Fit}
\description{
Draws each component's variables, the variance explained, or the scores. None of this needs Python.
}
\usage{
\method{plot}{pspca}(x, kind = "contributions", components = NULL,
     max_variables = NULL, ...)

\method{biplot}{pspca}(x, choices = 1:2, ..., groups = NULL, max_variables = NULL,
       xlabs = NULL, ylabs = NULL)

\method{screeplot}{pspca}(x, npcs = NULL, type = "barplot", ...)
}
\arguments{
\item{x}{a result of \code{\link{pspca}}, or for plots without scores of \code{\link{pspca_cov}}.}
\item{kind}{what to draw: see Kinds.}
\item{components}{the positions or names of the components to draw. By default all, but at most six panels.
  A plot that leaves some out says so in its title, or in a footnote if panels are given a \code{main}.}
\item{max_variables}{the most variables to draw. By default 12 in a panel, 5 beyond six panels, and 30 in a biplot.
  The structure plot draws 500, and names up to 50 of them; with a smaller number it draws and names the strongest.}
\item{choices}{two components.}
\item{groups}{a value for each row of the scores, which colours it. Numbers or dates with more than ten
  different values get a colour bar, and anything else a legend. The key widens the right margin for this plot only, so to add to the plot
  afterwards, colour it with \code{col} instead.}
\item{xlabs, ylabs}{labels to draw in place of the points, and of the variables' names.}
\item{npcs, type}{the most components to draw, by default up to three past the last that was fitted; and
  \code{"barplot"} or \code{"lines"}.}
\item{\dots}{arguments for \code{\link{barplot}}, \code{\link{image}} or \code{\link{plot.default}}, such as
  \code{main}, which replace the
  defaults. In \code{biplot}, two colours are those of the points and of the variables in use, and \code{scale},
  \code{pc.biplot}, \code{expand}, \code{arrow.len} and \code{var.axes} are ignored.}
}
\section{Kinds}{
\describe{
\item{\code{"contributions"}, \code{"loadings"}}{a panel of bars for each component, on one scale and from the longest.
  When the standard deviations of the variables in use differ more than tenfold, the bars show loading times standard
  deviation, and the plot says so.}
\item{\code{"correlations"}}{the variables, used or not, that correlate most with each component. Spectra and other
  smooth data are drawn as a curve along the columns; \code{curve = TRUE} or \code{FALSE} decides by hand.}
\item{\code{"structure"}}{a heat map of every variable's correlation with each component, with the variables sorted by
  the component that they follow most. Of more than 500 variables, it shows the strongest. Where they are named, dots
  mark those in use.}
\item{\code{"variance"}}{a scree plot: the variance that each component adds, beside the unrotated principal components
  and a line at the share that the first of pure noise would reach. After \code{cv}, it also gives the share of ordinary
  PCA's variance on held-out rows. \code{screeplot} draws this too, where for \code{\link{prcomp}} it draws the scores'
  variances.}
\item{\code{"scores"}}{two components' scores. It takes \code{groups} and \code{xlabs}.}
\item{\code{"biplot"}}{the scores, and a line for each variable that ends at its correlations with the two components.
  The circle marks a correlation of 1; a line can pass it when the components are correlated. Variables in use are
  black, and the other places go to the strongest in each direction. A label with no room is left out.}
}
}
\value{
\code{x}, invisibly.
}
\seealso{
\code{\link{autoplot.pspca}} for \pkg{ggplot2}, and \code{\link{as_factoextra}}.
}
\examples{
fit <- pspca(mtcars, 3, scale = TRUE)
plot(fit)
plot(fit, "correlations", main = "Motor Trend cars")
screeplot(fit)
plot(update(fit, rotation = "oblique"), "structure")
biplot(fit, groups = mtcars$cyl)
}
\keyword{hplot}
