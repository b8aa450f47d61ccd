# A fit as text.

print.pspca <- function(x, max_variables = 12L, ...) {
  fit <- up_to_date(x)
  max_variables <- check_count(max_variables, "max_variables")
  cat(headline(fit), "\n", sep = "")
  if (fit$shared) {
    cat("\nThe panel that all components use, in order of entry:\n")
    writeLines(strwrap(toString(encodeString(names(fit$support[[1L]]))), indent = 2L, exdent = 2L))
  }
  if (spreads_differ(fit)) {
    writeLines(c("", strwrap(paste(
      "The variables differ widely in spread, so a loading's size depends on its unit. A share is of loading times",
      "standard deviation, and says which variables matter. scale = TRUE would put them on an equal footing."
    ))))
  } else if (looks_unsorted(fit, seq_along(fit$support))) {
    cat("\nVariables are in order of effect on the scores: loading times standard deviation.\n")
  }
  for (j in seq_along(fit$support)) print_component(fit, j, max_variables)
  invisible(x)
}

print_component <- function(fit, j, max_variables) {
  cat(
    "\n", colnames(fit$loadings)[j], ": ", counted(fit$cardinality[[j]], "variable"), ", ", variance_text(fit, j),
    " of the variance (", if (is_rotated(fit)) "rotated ", "PC", j, ": ", percent(fit$pc_vexp[[j]]), ")\n", sep = ""
  )
  ranked <- ranked_variables(fit, j)
  loadings <- stats::setNames(fit$loadings[ranked, j], names(ranked))
  if (spreads_differ(fit)) {
    shares <- percent(standardized_contributions(fit)[ranked, j])
    print_first(rbind(loading = formatC(loadings, digits = 3L), share = shares), max_variables)
  } else {
    print_first(round(loadings, 3L), max_variables)
  }
  writeLines(strwrap(followers_note(fit, j), exdent = 2L))
}

# The first entries of a named vector, or the first columns of a matrix, and a count of the rest.
print_first <- function(values, most) {
  count <- if (is.matrix(values)) ncol(values) else length(values)
  shown <- seq_len(min(count, most))
  print(if (is.matrix(values)) values[, shown, drop = FALSE] else values[shown], quote = FALSE, right = TRUE)
  if (count > most) cat("... and", count - most, "more\n")
}

headline <- function(fit) {
  k <- length(fit$support)
  title <- paste0(
    "Projection sparse PCA (", fit$method, "): ", counted(k, "component"), " from ", length(variables_in_use(fit)),
    " of ", counted(length(fit$feature_names), "variable"), "\nVariance explained: ", percent(fit$cvexp[[k]]),
    ", which is ", percent(fit$rcvexp[[k]]), " of ordinary PCA's"
  )
  notes <- c(rotation_notes(fit), method_notes(fit), row_notes(fit), column_notes(fit))
  paste(c(title, held_out_note(fit), strwrap(notes, exdent = 2L)), collapse = "\n")
}

held_out_note <- function(fit) {
  if (!is.null(fit$held_out)) {
    paste0("On held-out rows: ", percent(fit$held_out[[length(fit$held_out)]]), " of ordinary PCA's")
  } else if (flatters(fit)) {
    training_note(fit)
  }
}

# A training share that overstates that of new rows by more than this gets a caution.
flattering <- 0.02

# These three take a fit or a path.
is_wide <- function(x) {
  isTRUE(length(x$feature_names) > x$n_samples)
}

# Whether only the shares of the training rows are known, and new rows would keep clearly less.
flatters <- function(x) {
  is.null(x$held_out) && (is_wide(x) || isTRUE(x$optimism > flattering))
}

training_note <- function(x) {
  cause <- if (is_wide(x)) "Wide data: " else "Rows are few for so many variables:\n  "
  paste0(cause, "these shares describe the training rows; cv = 5 gives held-out ones.")
}

method_notes <- function(fit) {
  c(
    if (fit$factors > 0L) paste0("The search ran on a model with ", counted(fit$factors, "factor"), "."),
    if (isTRUE(any(fit$alpha == 1))) {
      "alpha = 1 keeps all of PCA's variance, so the components are dense. It is a share, not a penalty: try 0.95."
    }
  )
}

# What was done about weights and missing values.
row_notes <- function(fit) {
  dropped <- fit$dropped_rows + length(fit[["na.action"]])
  c(
    if (fit$weighted) paste0("Rows are weighted, and count as ", round(fit$effective_samples, 1L), " observations."),
    if (dropped > 0L) paste0("Left out for missing values: ", counted(dropped, "row"), "; ", fit$n_samples, " fitted."),
    if (fit$filled_cells > 0L) paste0("Estimated by EM: ", counted(fit$filled_cells, "missing value"), ".")
  )
}

# The columns that were left out, and the chosen ones with the most holes.
column_notes <- function(fit) {
  empty <- fit$empty_columns
  amount <- if (any(fit$observed[empty] > 0)) "too few" else "no"
  seen <- fit$observed[fit$variables]
  least <- if (any(seen < 1)) utils::head(sort(seen[seen < 1]), 5L)
  shares <- sprintf("%s (%.0f%%)", encodeString(as.character(names(least))), 100 * pmin(least, 0.99)) # none is 100%
  c(
    if (length(empty) > 0L) paste0("Left out for having ", amount, " values: ", columns_called(names(empty)), "."),
    if (length(least) > 0L) paste0("Least seen of the chosen variables: ", toString(shares), ".")
  )
}

summary.pspca <- function(object, ...) {
  object <- up_to_date(object)
  fields <- c("cardinality", "vexp", "cvexp", "pc_vexp", "rcvexp", "retained", "pc_correlation", "held_out")
  importance <- do.call(rbind, unclass(object)[fields])
  result <- list(
    headline = headline(object), importance = importance, correlation = object$correlation,
    rotation = object$rotation, x = object$x, center = object$center, scale = object$scale,
    pc_rotation = object$pc_rotation
  )
  structure(result, class = "summary.pspca")
}

print.summary.pspca <- function(x, digits = 3L, ...) {
  labels <- c(
    cardinality = "Variables", vexp = "Variance explained", cvexp = "Cumulative", pc_vexp = "Variance of the PC",
    rcvexp = "Cumulative, relative to PCA", retained = "Retained of its target",
    pc_correlation = "Correlation with the PC", held_out = "Relative to PCA, held out"
  )
  if (is_rotated(x)) {
    labels[c("pc_vexp", "pc_correlation")] <- c("Added by the rotated PC", "Correlation with that PC")
  }
  table <- formatC(x$importance, format = "f", digits = digits)
  table["cardinality", ] <- formatC(x$importance["cardinality", ], format = "d")
  rownames(table) <- labels[rownames(table)]
  cat(x$headline, "\n\n", sep = "")
  print(table, quote = FALSE, right = TRUE)
  if (ncol(table) > 1L && !is_rotated(x)) { # a rotated fit's headline has said it
    largest <- max(abs(x$correlation[upper.tri(x$correlation)]))
    cat("\nLargest correlation between components: ", formatC(largest, format = "f", digits = digits), "\n", sep = "")
  }
  invisible(x)
}
