# A fit as text.

# By default a component of up to so many variables is printed whole, and a larger one is cut to so many.
printed_whole <- 12L
printed_variables <- 10L

print.pspca <- function(x, max_variables = NULL, ...) {
  fit <- up_to_date(x)
  if (!is.null(max_variables)) max_variables <- check_count(max_variables, "max_variables")
  cat(headline(fit), "\n", sep = "")
  writeLines(strwrap(quantity_note(fit), exdent = 2L))
  if (fit$shared) {
    cat("\nThe panel that all components use, in order of entry:\n")
    writeLines(strwrap(toString(encodeString(names(fit$support[[1L]]))), indent = 2L, exdent = 2L))
  }
  shares <- shown_shares(fit)
  for (j in seq_along(fit$support)) {
    cat("\n", component_heading(fit, j), "\n", sep = "")
    print_shares(ranked_weights(shares, fit, j), max_variables)
    writeLines(strwrap(followers_note(fit, j), exdent = 2L))
  }
  invisible(x)
}

quantity_note <- function(fit) {
  if (!spreads_differ(fit)) {
    return("Variables are listed with their contributions: the loadings, scaled to add up to 100% in size.")
  }
  c(
    "Spreads differ widely, so each loading is multiplied by its variable's standard deviation.",
    "Variables are listed with standardised contributions: those products, scaled to add up to 100% in size."
  )
}

component_heading <- function(fit, j) {
  paste0(
    colnames(fit$loadings)[j], ": ", counted(fit$cardinality[[j]], "variable"), ", ", variance_text(fit, j),
    " of the variance (", if (is_rotated(fit)) "rotated ", "PC", j, ": ", share_text(fit$pc_vexp[[j]]), "), retained ",
    percent(fit$retained[[j]])
  )
}

# The first of a component's named shares, and the total of the rest.
print_shares <- function(shares, most) {
  if (is.null(most)) most <- if (length(shares) <= printed_whole) printed_whole else printed_variables
  shown <- seq_len(min(length(shares), most))
  print(stats::setNames(sprintf("%+.1f%%", 100 * shares[shown]), names(shares)[shown]), quote = FALSE)
  rest <- shares[-shown]
  if (length(rest) > 0L) cat("... and ", length(rest), " more, together ", percent(sum(abs(rest))), "\n", sep = "")
}

headline <- function(fit) {
  k <- length(fit$support)
  title <- paste0(
    "Projection sparse PCA (", fit$method, "): ", counted(k, "component"), " from ", length(variables_in_use(fit)),
    " of ", counted(length(fit$feature_names), "variable"), "\nVariance explained: ", percent(fit$cvexp[[k]]),
    " (ordinary PCA: ", percent(sum(fit$pc_vexp)), ")"
  )
  notes <- c(rotation_notes(fit), method_notes(fit), row_notes(fit), column_notes(fit))
  paste(c(title, held_out_note(fit), strwrap(notes, exdent = 2L)), collapse = "\n")
}

held_out_note <- function(fit) {
  if (!is.null(fit$held_out)) {
    k <- length(fit$held_out)
    paste0(
      "On held-out rows: ", percent(fit$held_out[[k]]), " of ordinary PCA's (on the training rows: ",
      percent(fit$rcvexp[[k]]), ")"
    )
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
