\name{summary.pspca}
\alias{summary.pspca}
\alias{print.pspca}
\alias{print.summary.pspca}
\alias{coef.pspca}
\title{Read a Sparse PCA Fit}
\description{
\code{print} lists each component's variables, from the largest contribution. \code{summary} sets the
variance explained beside that of ordinary principal components.
\code{coef} returns the loadings. None needs Python.
}
\usage{
\method{print}{pspca}(x, max_variables = NULL, ...)

\method{summary}{pspca}(object, ...)

\method{print}{summary.pspca}(x, digits = 3L, ...)

\method{coef}{pspca}(object, ...)
}
\arguments{
\item{x, object}{a result of \code{\link{pspca}} or \code{\link{pspca_cov}}, or its summary.}
\item{max_variables}{the most variables to list for a component. By default all of up to 12, and otherwise 10.}
\item{digits}{the number of decimals.}
\item{\dots}{not used.}
}
\details{
Both forms open with the variance explained, the held-out share or a caution where the training share flatters, and what
was done about weights and missing values, with the chosen variables that were least seen.

\code{print} shows the same numbers as the Python library. A contribution is a loading over the sum of the component's
absolute loadings. When the standard deviations of the variables in use differ more than tenfold, each loading is first
multiplied by its variable's standard deviation, so that the share does not depend on a unit.

For a rotated fit they give the strongest correlation between components, and above 0.9 say what to do about it.
\code{print} then lists, under each component, the unused variables that follow it more closely than any other, with a
correlation of 0.3 or more.

Unlike the summary of \code{\link{prcomp}}, this one gives the variance that each component adds to the earlier ones,
not the variance of its scores. Only the former adds up when components are correlated.
}
\value{
\code{summary} returns a list with \code{importance}, a matrix with a column for each component and rows named after
the fields of the fit, the components' \code{correlation}, \code{pc_rotation}, and the \code{headline} that is printed
first. Shares are of the data's total variance, however few components were fitted. As for \code{prcomp}, rows 2 and 3 of \code{importance}
are the shares and their running total, and the list also has \code{rotation}, \code{x}, \code{center} and
\code{scale}. Row 1 is the number of variables, where \code{prcomp} has the standard deviation: for that, use the
fit's \code{score_deviation}.

\code{coef} returns a matrix with a row for each variable and a column for each component. \code{print} returns
\code{x}, invisibly.
}
\examples{
fit <- pspca(USJudgeRatings, 3)
summary(fit)
summary(fit)$importance["rcvexp", ]
coef(fit)
}
