\name{predict.pspca}
\alias{predict.pspca}
\alias{fitted.pspca}
\alias{residuals.pspca}
\title{Scores, Fitted Values and Residuals}
\description{
\code{predict} applies the training centre, scale and loadings to new rows. \code{fitted} estimates every variable from
the scores by least squares, and \code{residuals} is the data less that estimate. None needs Python.
}
\usage{
\method{predict}{pspca}(object, newdata, ...)

\method{fitted}{pspca}(object, newdata, ...)

\method{residuals}{pspca}(object, newdata, ...)
}
\arguments{
\item{object}{a result of \code{\link{pspca}} or \code{\link{pspca_cov}}.}
\item{newdata}{a table as \code{\link{pspca}} takes it, or a vector for one row. By default the training rows. A fit
  does not keep its data, so \code{residuals} then evaluates it again from the call, and refuses if its scores have
  changed.}
\item{\dots}{must be empty, so that a misspelt \code{newdata} is an error.}
}
\details{
When \code{newdata} and the training data both have column names, columns are matched by name, in any order.
\code{predict} and \code{fitted} need only the columns in use. Without names, \code{newdata} holds the training columns
in their order; after \code{shared = TRUE}, the panel alone will do, in the order of \code{$variables}.
For a panel of every column, those two orders are the same.

A missing value in a column in use is treated as the fit's \code{missing} says: it is an error, gives a row of
\code{NA} (\code{"drop"}), or is replaced by its expected value given the rest of the row (\code{"em"}, which also
takes an absent column as missing). A formula's fit without \code{missing} gives a row of \code{NA}, and so does a
wholly empty row after \code{"em"}. A column among the fit's \code{empty_columns} has \code{NA} for its fitted values
and residuals.

A fit to a covariance matrix subtracts the \code{mean} that it was given. Without one, centre \code{newdata} first; for
a correlation matrix, scale it too.
}
\value{
A matrix with a row for each row of \code{newdata}. It has a column for each component from \code{predict}, and
otherwise for each variable, in the data's own units.
}
\examples{
fit <- pspca(mtcars[1:25, ], 2, scale = TRUE)
predict(fit, mtcars[26:32, ])

# Only the selected variables need to be measured, and they estimate the others.
measured <- mtcars[26:32, fit$variables]
predict(fit, measured)
fitted(fit, measured)
}
