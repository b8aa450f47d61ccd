# A fit as data frames. The methods for broom have the column names of its methods for prcomp.

component_table <- function(fit) {
  fields <- c("cardinality", "vexp", "cvexp", "pc_vexp", "rcvexp", "retained", "pc_correlation")
  held_out <- if (is.null(fit$held_out)) NA_real_ else fit$held_out
  data.frame(component = seq_along(fit$vexp), unclass(fit)[fields], held_out = held_out, row.names = NULL)
}

fit_totals <- function(fit) {
  last <- component_table(fit)[length(fit$vexp), ]
  data.frame(
    components = last$component, variables = length(fit$variables), nonzeros = sum(fit$cardinality),
    last[c("cvexp", "rcvexp", "held_out")], min_retained = min(fit$retained),
    max_correlation = max(0, abs(fit$correlation[upper.tri(fit$correlation)])), row.names = NULL
  )
}

# One row to an entry, with the label of the entry's row in the column `label`.
long_table <- function(values, label) {
  rows <- if (is.null(rownames(values))) seq_len(nrow(values)) else rownames(values)
  long <- data.frame(rep(rows, each = ncol(values)), PC = seq_len(ncol(values)), value = as.vector(t(values)))
  names(long)[1L] <- label
  long
}

tidy.pspca <- function(x, matrix = "scores", ...) { # nolint: object_name_linter.
  fit <- up_to_date(x)
  synonyms <- c(
    scores = "scores", u = "scores", samples = "scores", x = "scores",
    loadings = "loadings", v = "loadings", rotation = "loadings", variables = "loadings",
    pcs = "pcs", d = "pcs", eigenvalues = "pcs", contributions = "contributions", correlations = "correlations"
  )
  kind <- synonyms[[check_choice(matrix, names(synonyms), "matrix")]]
  if (kind == "correlations") require_fields(fit, "variable_correlation", "matrix = \"correlations\"")
  switch(kind,
    scores = long_table(training_scores(fit, "Ask for matrix = \"loadings\" or \"pcs\"."), "row"),
    correlations = long_table(fit$variable_correlation, "column"),
    pcs = data.frame(
      PC = seq_along(fit$vexp), std.dev = if (is.null(fit$score_deviation)) NA_real_ else fit$score_deviation,
      percent = fit$vexp, cumulative = fit$cvexp, cardinality = fit$cardinality, row.names = NULL
    ),
    long_table(fit[[kind]], "column")
  )
}

glance.pspca <- function(x, ...) { # nolint: object_name_linter.
  fit <- up_to_date(x)
  cbind(fit_totals(fit), nobs = if (is.null(fit$n_samples)) NA_integer_ else fit$n_samples)
}

augment.pspca <- function(x, data = NULL, newdata = NULL, ...) { # nolint: object_name_linter.
  fit <- up_to_date(x)
  scores <- if (is.null(newdata)) training_scores(fit, "Give augment() newdata.") else predict(fit, newdata)
  data <- if (is.null(newdata)) fitted_rows(data, fit, "Give new rows as newdata.") else newdata
  rows <- names_or_positions(rownames(scores), nrow(scores))
  dimnames(scores) <- list(NULL, paste0(".fittedPC", seq_len(ncol(scores))))
  if (is.null(data)) data <- scores[, 0L, drop = FALSE]
  if (is_sparse(data)) data <- as.matrix(data)
  data.frame(.rownames = rows, as.data.frame(data), scores, row.names = NULL, check.names = FALSE)
}

# The rows of the training data that have scores: a formula's subset and na.action may have left out others.
fitted_rows <- function(data, fit, advice) {
  if (is.null(data) || NROW(data) == nrow(fit$scores)) {
    return(data)
  }
  rows <- match(rownames(fit$scores), rownames(data))
  if (is.null(fit$terms) || anyNA(rows)) {
    fail("data has ", counted(NROW(data), "row"), ", but the fit has ", nrow(fit$scores), ". ", advice)
  }
  data[rows, , drop = FALSE]
}
