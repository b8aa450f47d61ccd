# The fields of a fit: their format, and prcomp's names for them.

# Raise this when the fields of a saved fit change, and teach up_to_date() to fill in older ones.
format_version <- 3L

# What formats 2 and 3 added, with the values that an older fit has.
later_fields <- list(
  held_out = NULL, factors = 0L, shared = FALSE, variables = NULL, variable_correlation = NULL, deviation = NULL,
  score_deviation = NULL, residual_freedom = NULL, n_samples = NULL, effective_samples = NULL, weighted = FALSE,
  missing = "raise", dropped_rows = 0L, filled_cells = 0L, empty_columns = integer(), gaussian = NULL,
  target_correlation = NULL, sample_weight = NULL,
  pc_rotation = NULL, noise_vexp = NULL, scree = NULL, optimism = NULL, observed = NULL
)

# Every method starts here, because the object may come from a file that another release wrote.
check_format <- function(object) {
  version <- .subset2(object, "format_version")
  if (!is.numeric(version) || length(version) != 1L || is.na(version)) {
    fail("This object has no format version, so the pspca package did not make it.")
  }
  if (version > format_version) {
    fail(
      "This fit was saved in format ", version, " by a newer pspca; this release reads up to format ", format_version,
      ". Upgrade the pspca package, or fit again."
    )
  }
}

# The fit with every field of the present format. Those that an older one lacks are derived, or else NULL.
up_to_date <- function(fit) {
  if (!inherits(fit, "pspca")) fail("fit must be a result of pspca(); it is a ", class(fit)[1L], ".")
  check_format(fit)
  absent <- setdiff(names(later_fields), names(fit))
  if (length(absent) > 0L) fit[absent] <- utils::modifyList(later_fields, derived_fields(unclass(fit)))[absent]
  if ("noise_vexp" %in% absent) fit["noise_vexp"] <- list(derived_noise(unclass(fit)))
  # A panel of every column is in their own order, so that a bare table of the panel is also one of all columns.
  used <- .subset2(fit, "variables")
  if (fit$shared && length(used) == length(fit$feature_names)) fit$variables <- sort(used)
  fit
}

# With filled cells it would take `observed`, which an older fit lacks as well.
derived_noise <- function(fit) {
  known <- !is.null(fit$deviation) && !is.null(fit$effective_samples) && fit$filled_cells == 0L
  if (known) noise_share(fit$deviation, fit$effective_samples)
}

derived_fields <- function(fit) {
  entered <- unlist(unname(fit$support))
  derived <- list(variables = entered[!duplicated(entered)])
  if (is.null(fit$scores)) {
    return(derived)
  }
  scores <- stats::na.omit(fit$scores)
  derived$n_samples <- derived$effective_samples <- nrow(scores)
  derived$score_deviation <- sqrt(colSums(scores^2) / (nrow(scores) - 1L))
  if (fit$scaled) {
    derived$deviation <- ifelse(colSums(fit$pattern != 0) > 0L, 1, 0) # a constant column has no pattern
    derived$variable_correlation <- unit_covariance(fit, derived$score_deviation)
  }
  derived
}

# The share of the variance that the first PC would reach in so many rows of independent columns: Dobriban and Owen
# (2019), J. R. Statist. Soc. B 81(1), 163-183. It is the least value of `edge`, which lies well within `bounds`.
noise_share <- function(deviation, rows) {
  v <- (deviation / max(deviation))^2
  edge <- function(gap) (1 + gap) * (1 + sum(v / (1 + gap - v)) / (rows - 1))
  bounds <- c(0.5, 2) * sqrt(c(1, sum(v^2)) / (rows - 1))
  stats::optimize(edge, bounds, tol = 1e-8 * bounds[1L])$objective / sum(v)
}

# The covariance of each variable with each component, were the components of unit variance.
unit_covariance <- function(fit, score_deviation) {
  crossprod(fit$pattern * score_deviation, fit$correlation)
}

require_fields <- function(fit, fields, purpose) {
  lacking <- fields[vapply(fields, function(field) is.null(.subset2(fit, field)), NA)]
  if (length(lacking) > 0L) {
    fail(purpose, " needs ", listing(lacking), ", which this fit lacks: an earlier release made it. Fit again.")
  }
}

# prcomp's names are computed, not stored, so that fits saved without them have them too.
prcomp_fields <- list(
  rotation = function(fit) fit$loadings,
  x = function(fit) fit$scores,
  center = function(fit) if (fit$centered) fit$mean else FALSE,
  sdev = function(fit) {
    fail(
      "A sparse fit has no sdev, because its components are correlated and their variances do not add up. Use $vexp ",
      "and $cvexp for the shares of variance explained, or $score_deviation for the standard deviations of the scores."
    )
  }
)

field <- function(fit, name) {
  if (name %in% names(fit) && name != "variables") { # format 2 may hold those in another order
    .subset2(fit, name)
  } else if (name %in% names(prcomp_fields)) {
    prcomp_fields[[name]](fit)
  } else if (name %in% names(later_fields)) {
    .subset2(up_to_date(fit), name)
  }
}

# An abbreviation means one of prcomp's names if it can. Later fields take no part, so that $score is still $scores.
`$.pspca` <- function(x, name) {
  if (!name %in% c(names(x), names(later_fields))) {
    candidates <- union(names(prcomp_fields), setdiff(names(x), c(names(later_fields), "centered")))
    name <- candidates[pmatch(name, candidates)]
  }
  field(x, name)
}

`[[.pspca` <- function(x, i, ...) {
  if (is.character(i) && length(i) == 1L && !i %in% setdiff(names(x), "variables")) field(x, i) else NextMethod()
}

variables_in_use <- function(fit) {
  sort(unique(unlist(fit$support, use.names = FALSE)))
}

# The variables that had enough values in the training data.
observed_variables <- function(fit) {
  setdiff(seq_along(fit$feature_names), fit$empty_columns)
}

coef.pspca <- function(object, ...) {
  check_format(object)
  object$loadings
}

nobs.pspca <- function(object, ...) {
  rows <- up_to_date(object)$n_samples
  if (is.null(rows)) fail("A fit to a bare covariance matrix does not know the number of observations.")
  rows
}
