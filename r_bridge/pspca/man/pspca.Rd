\name{pspca}
\alias{pspca}
\alias{pspca.default}
\alias{pspca.formula}
\alias{pspca_cov}
\alias{pspca-package}
\title{Projection Sparse Principal Component Analysis}
\description{
Finds components that use few variables and keep a stated share, \code{alpha}, of the variance that ordinary
principal components explain. \code{pspca} takes data, and \code{pspca_cov} a covariance or correlation matrix.
}
\usage{
pspca(X, ...)

\method{pspca}{default}(X, n_components = NULL, alpha = 0.95, method = "pspca",
      center = TRUE, scale = FALSE, ...)

\method{pspca}{formula}(formula, data = NULL, subset, weights, na.action, ...,
      groups)

pspca_cov(S, n_components = NULL, alpha = 0.95, method = "pspca",
          scale = FALSE, ..., mean = NULL, n_samples = NULL)
}
\arguments{
\item{X}{a numeric or logical matrix, a data frame of such columns, a sparse matrix of package \pkg{Matrix} (which
  stays sparse), a \code{zoo} or \code{xts} series, or a Bioconductor \code{DataFrame} or \code{DelayedMatrix}. Rows
  are observations, even when \code{X} is square. SPSS's codes for missing answers in a \pkg{haven} column are
  missing values. Here and in every option, \pkg{bit64}'s \code{integer64} and \pkg{hardhat}'s weights count as their
  values.}
\item{formula}{a formula with no left side and numeric terms, such as \code{~ . - id}.}
\item{data, subset, weights, na.action}{as in \code{\link{lm}}. The dot does not stand for the weights. By default
  incomplete rows are left out, unless the option \code{missing} is given.}
\item{groups}{a label for each row: see Options about rows. With a formula, it is found and treated as the weights are.}
\item{S}{a covariance or correlation matrix, or a list with entry \code{cov} as \code{\link{cov.wt}} returns.}
\item{mean}{the variables' means, which \code{predict} subtracts. By default the list's \code{center}, or else 0.}
\item{n_samples}{the number of rows behind \code{S}, which \code{"auto"} and \code{noise_vexp} need. By default the
  list's \code{n.obs}.}
\item{n_components}{the number of components, or \code{"auto"} for those that stand above noise. That is a starting
  point: a strong first factor hides weak ones, and many items on few scales give too many. With neither this nor
  \code{total_variance}, up to 5.}
\item{alpha}{the share of variance to keep, above 0 and at most 1: one value, or one for each component.}
\item{method}{the loadings on the selected variables: \code{"pspca"} (regression on the principal component),
  \code{"cspca"} (most variance explained) or \code{"uspca"} (uncorrelated components).}
\item{center, scale}{whether to subtract each column's mean, and to divide by its standard deviation.}
\item{\dots}{further options, by name: see Options. \code{\link{prcomp}}'s \code{x}, \code{scale.} and
  \code{rank.} stand for \code{X}, \code{scale} and \code{n_components}.}
}
\section{Options}{
Every argument of the Python function that takes a plain value can be given. Variables are column names, positions
counted from 1, or a logical vector with an entry for each column. The exception is \code{layer}, which is for Python's
AnnData: give the assay or layer matrix itself, with cells as rows.
\describe{
\item{\code{rotation}}{\code{"varimax"} or \code{"oblique"}, for components that are easier to name: see Rotation.}
\item{\code{total_variance}}{stop once the components explain this share of the total variance.}
\item{\code{selection}}{the search: \code{"forward"} (the default), \code{"backward"}, \code{"stepwise"},
  \code{"intensive"}, \code{"swap"} (exchanges variables to need fewer) or \code{"exact"} (proves the minimum).}
\item{\code{work_limit}}{about how many arithmetic operations \code{"exact"} may spend on a component, before it
  returns the best it has found with a warning.}
\item{\code{objective}}{\code{"r2"} (the default) applies \code{alpha} to each component, \code{"cvexp"} to the
  cumulative variance explained.}
\item{\code{guarantee}}{\code{TRUE} (the default) adds variables until \code{alpha} holds; \code{FALSE} gives the
  result of the paper.}
\item{\code{cardinality}}{exactly this many variables instead of \code{alpha}: one value, or one for each component.}
\item{\code{max_cardinality}}{at most this many variables, with a warning when that costs \code{alpha}.}
\item{\code{include}, \code{exclude}}{variables that are always, or never, used.}
\item{\code{support}}{a list with the variables of each component, in place of a search. A \code{NULL} entry is
  searched for as usual. The list's names become those of the components.}
\item{\code{shared}}{\code{TRUE} builds every component from one small panel of variables. \code{cardinality} and
  \code{max_cardinality} are then the panel's size, and \code{support} is a given panel.}
\item{\code{solver}}{\code{"auto"}, \code{"qr"} or \code{"gram"}.}
\item{\code{eigen}}{\code{"auto"}, \code{"power"}, \code{"lanczos"} or \code{"direct"}.}
\item{\code{progress}}{\code{TRUE} or \code{FALSE}; by default a long fit shows a bar on a terminal.}
}
}
\section{Rotation}{
An ordinary principal component is a blend, and so is its sparse copy. With \code{rotation}, the components aim at
rotated ones, which explain as much together. Those of \code{"varimax"} are uncorrelated, and with \code{scale = TRUE}
are the components of \code{psych::principal}. Those of \code{"oblique"} are simpler and may correlate; the printed fit
says how strongly.

The promise is then that the last of \code{rcvexp} is at least \code{alpha}, and with \code{objective = "r2"} that
\code{retained} is too: each component's squared correlation with its rotated one. \code{pc_vexp} is what each rotated
component adds to the earlier ones. A given \code{support} is matched to its rotated component, wherever it stands in the
list. \code{"uspca"}, \code{total_variance}, several values of \code{alpha}, and \code{"cspca"} without \code{shared}
are refused.

The fit records the option as \code{pc_rotation}, since \code{$rotation} is the loadings.
}
\section{Options about rows}{
These need the data, so \code{pspca_cov} does not take them.
\describe{
\item{\code{cv}}{makes \code{alpha} a promise about held-out rows. It is a number of folds, a fold label for each row,
  or a list with \code{list(train = , test = )} row positions for each fold. With a
  formula, labels and positions count the rows of the data, and those that \code{subset} and \code{na.action} remove
  leave their folds. But if no position exceeds the number of rows left, positions count the rows left, with a warning
  where that is in doubt. Logical vectors in place of positions leave no doubt.}
\item{\code{groups}}{a label for each row. Rows of one group, such as replicates, stay together in folds and in the
  resamples of \code{\link{pspca_stability}}. Without it, equal rows do.}
\item{\code{factors}}{search on a factor model, which holds better on new rows of wide data: a count, \code{"auto"}, or
  0 for the data itself. By default 0, or with \code{cv} the better of 0 and \code{"auto"}.}
\item{\code{missing}}{\code{"raise"} (the default) makes a missing value an error. \code{"drop"} fits the complete
  rows. \code{"em"} uses every value, and assumes that values are missing at random. It fits a Gaussian by maximum
  likelihood where the rows support that, and otherwise a factor model.}
\item{\code{sample_weight}}{a weight for each row. Whole numbers count as repeated rows.}
\item{\code{random_state}}{the seed of the folds, 0 by default. \code{\link{set.seed}} has no effect on a fit.}
}
}
\section{Data}{
Integer and logical columns count as numbers. A text, factor or date column is an error that names it. An
\code{integer64} is rounded to a double, but long identifiers stay exact as labels and in \code{subset}. A dense
\code{DelayedMatrix} or a \code{DataFrame} is read into memory. The times of a series name its rows. A square, symmetric
\code{X} is fitted as data, with a warning that points to \code{pspca_cov}.

What \code{\link{read.csv}} makes of a file is checked too, unless it refuses the file itself with "more columns than
column names":
\tabular{ll}{
\strong{The file has} \tab \strong{Outcome} \cr
a byte-order mark, Windows line ends or blank lines \tab the clean result \cr
the row numbers of \code{write.csv}, as column \code{X} \tab a warning: read it with \code{row.names = 1} \cr
semicolons, tabs or decimal commas \tab an error that points to \code{read.csv2}, \code{sep} or \code{dec} \cr
a title above the header \tab an error that points to \code{skip} \cr
a row of bare separators, or a trailing empty column \tab an error that names the row or column
}
}
\section{Saved fits}{
Fits of formats 1 and 2 open whole. Their scree plot ends at the last component, and has no noise line if the fit filled
holes. An older \code{"em"} fit predicts from its saved model, but \code{\link{substitutes}} fills the table anew, so its
shares are approximate. A fit of format 1 works with everything but \code{update} and \code{distances}; \code{residuals}
and \code{as_factoextra} need to be given the data. It also lacks, if it is unscaled or from a covariance matrix, the
variables' correlations and deviations. Whatever needs them says so.
}
\section{Code written for prcomp}{
\code{$rotation}, \code{$x} and \code{$center} are \code{loadings}, \code{scores} and \code{mean} (\code{FALSE} without
centring), so \code{scale(X, fit$center, fit$scale) \%*\% fit$rotation} is \code{fit$x}. Without scaling, \code{$scale}
holds ones.

Sparse components are correlated, and their loadings are not orthogonal. Two habits would give false results:
\itemize{
\item Their variances do not add up to the variance explained, so \code{$sdev} is an error. Use \code{vexp} and
  \code{cvexp} for shares, and \code{score_deviation} for the spread of the scores.
\item \code{fit$x \%*\% t(fit$rotation)} does not reconstruct the data. Use \code{\link[=fitted.pspca]{fitted}}.
}
}
\section{Python}{
Fitting runs in the Python library \code{projection-spca}, through package \pkg{reticulate}. Set the environment
variable \env{RETICULATE_PYTHON} to a Python that has the library. Errors have class \code{"pspca_error"} and warnings
\code{"pspca_warning"}. The result holds no Python object: after \code{\link{saveRDS}} its methods work without Python.
The first fit of an R process loads the library and compiles what is not yet cached, and says so in a message unless
\code{progress = FALSE}.
}
\value{
A list of class \code{"pspca"}. With p variables and k components:
\item{loadings}{p by k, with unit length, exact zeros and the largest entry positive.}
\item{contributions}{the same, with absolute values that add to 1.}
\item{support, cardinality}{the named positions of each component's variables in order of entry, and their number.}
\item{variables}{the named positions of all variables in use, in order of entry. A panel of every column is in the
  columns' own order.}
\item{scores}{the centred and scaled data times \code{loadings}, with \code{NA} in rows that \code{missing = "drop"} or
  \code{na.exclude} left out; \code{NULL} from \code{pspca_cov}.}
\item{variable_correlation}{p by k: the correlation of each variable, used or not, with each component. With
  \code{center = FALSE}, correlations and standard deviations are taken about 0, not about the mean.}
\item{vexp, cvexp}{the extra and the cumulative variance explained, as shares of the total.}
\item{pc_vexp, rcvexp}{the shares of the ordinary components, and \code{cvexp} over their cumulative sum.}
\item{scree}{the shares of the first k + 3 ordinary components, unrotated.}
\item{noise_vexp}{the share that the first of them would reach if the columns were independent; \code{NULL} where the
  number of rows is unknown.}
\item{held_out}{as \code{rcvexp}, on rows that the fit did not see; \code{NULL} without \code{cv}.}
\item{optimism}{by how much the last of \code{rcvexp} overstates the share of new rows: measured with \code{cv}, and
  otherwise a rough estimate. Above 0.02, the printed fit cautions.}
\item{retained}{the variance that each component explains over the most it could: what \code{alpha} promises.}
\item{pc_correlation, correlation}{each component's absolute correlation with the ordinary one of its rank, and the
  correlations between components.}
\item{pattern}{k by p: \code{scores \%*\% pattern} is the least-squares fit to the centred and scaled data.}
\item{mean, scale, feature_names}{what \code{predict} applies and checks. Unnamed columns are \code{V1}, \code{V2} and
  so on.}
\item{deviation, score_deviation}{the standard deviations of the centred and scaled variables, and of the scores.}
\item{n_samples, effective_samples}{the rows fitted, and how many they count as under \code{sample_weight}.}
\item{dropped_rows, filled_cells, empty_columns}{the rows left out, the values estimated, and the positions of columns
  with no value (or for \code{"em"} hardly any), whose loadings are 0.}
\item{observed}{the share of the fitted rows in which each variable was seen; \code{NULL} if no value was missing.}
\item{gaussian}{the model from which \code{missing = "em"} fills holes: \code{mean}, \code{deviation}, and either
  \code{correlation} or the factor model's \code{loadings} and \code{noise}.}
\item{residual_freedom, target_correlation, sample_weight}{what \code{\link{distances}} and
  \code{\link{substitutes}} need.}
\item{call, method, pc_rotation, objective, solver, alpha, centered, scaled, shared, factors, missing, weighted, named}{how
  the fit was made, and whether the data had column names.
  \code{alpha} is \code{NaN} where \code{cardinality} replaced it.}
\item{format_version}{the layout of this list. Later releases open older formats; a newer one is an error.}
}
\references{
Merola, G. M. and Chen, G. (2019) Projection sparse principal component analysis: an efficient least squares method.
\emph{Journal of Multivariate Analysis} \bold{173}, 366--382. \doi{10.1016/j.jmva.2019.04.001}

Merola, G. M. (2020) SIMPCA: a framework for rotating and sparsifying principal components.
\emph{Journal of Applied Statistics} \bold{47}, 1325--1353.
}
\seealso{
\code{\link{predict.pspca}}, \code{\link{summary.pspca}}, \code{\link{plot.pspca}}, \code{\link{pspca_path}},
\code{\link{substitutes}}, \code{\link{contributions}}, \code{\link{distances}}, \code{\link{pspca_compare}},
\code{\link{pspca_stability}}, \code{\link{update.pspca}}, \code{\link{tidy.pspca}},
\code{\link{autoplot.pspca}}, \code{\link{as_factoextra}}
}
\examples{
fit <- pspca(mtcars, n_components = 3, scale = TRUE)
fit

# As many components as stand above noise, rotated so that they can be named.
pspca(mtcars, "auto", rotation = "oblique", scale = TRUE)

# Three variables a component, always with weight and never with displacement.
pspca(mtcars, 2, scale = TRUE, cardinality = 3, include = "wt", exclude = "disp")

# One panel for both components, and a promise about rows that were not fitted.
pspca(USJudgeRatings, 2, shared = TRUE, cv = 5)

# Every value of a table with holes.
pspca(~ . - Month - Day, airquality, rank. = 2, scale. = TRUE, missing = "em")

pspca_cov(Harman74.cor$cov, total_variance = 0.5, method = "uspca")
}
\keyword{multivariate}
