# How often each variable is chosen again when the rows are resampled.

pspca_stability <- function(X, n_components = NULL, resamples = 100L, ...) {
  options <- with_further_options(list(n_components = n_components, resamples = resamples), list(...))
  table <- as_table(X, "X")
  found <- search_in_python("spca_stability", table, "X", options)
  found$fit <- new_pspca(found$fit, table, options)
  call <- stored_call(match.call(), "pspca")
  found$fit$call <- call[names(call) != "resamples"]
  components <- colnames(found$fit$loadings)
  found <- labelled(found, "frequency", column_names(table), components)
  found <- labelled(found, "resample_correlation", NULL, components)
  found <- labelled(found, c("score_correlation", "overlap"), components)
  found$format_version <- format_version
  structure(found, class = "pspca_stability")
}

# The variables that the fit or any resample chose for component j, most frequent first.
chosen_anywhere <- function(x, j) {
  chosen <- union(x$fit$support[[j]], which(x$frequency[, j] > 0))
  chosen <- chosen[order(-x$frequency[chosen, j])]
  data.frame(
    component = colnames(x$frequency)[j], variable = rownames(x$frequency)[chosen],
    frequency = unname(x$frequency[chosen, j]), in_fit = chosen %in% x$fit$support[[j]]
  )
}

as.data.frame.pspca_stability <- function(x, ...) {
  check_format(x)
  do.call(rbind, lapply(seq_len(ncol(x$frequency)), chosen_anywhere, x = x))
}

print.pspca_stability <- function(x, max_variables = 12L, ...) {
  check_format(x)
  max_variables <- unwrapped(max_variables)
  cat("How often each variable is chosen in ", counted(nrow(x$resample_correlation), "resample"), sep = "")
  cat(" (*: in the fit to all rows)\n")
  for (j in seq_len(ncol(x$frequency))) {
    cat(
      "\n", colnames(x$frequency)[j], ": scores correlate ", sprintf("%.3f", x$score_correlation[[j]]),
      " with the fit's on left-out rows, and variables overlap by ", percent(x$overlap[[j]]), "\n", sep = ""
    )
    chosen <- chosen_anywhere(x, j)
    frequency <- stats::setNames(chosen$frequency, paste0(chosen$variable, ifelse(chosen$in_fit, "*", "")))
    print(round(utils::head(frequency, max_variables), 2L))
    if (length(frequency) > max_variables) cat("... and", length(frequency) - max_variables, "more\n")
  }
  cat("\nWhere scores agree and variables do not, others can stand in: see substitutes().\n")
  invisible(x)
}

plot.pspca_stability <- function(x, components = NULL, max_variables = NULL, ...) {
  check_format(x)
  components <- chosen_components(x$fit, components, 6L)
  most <- bars_in_panel(max_variables, length(components))
  panels <- lapply(components, function(j) {
    chosen <- utils::head(chosen_anywhere(x, j), most)
    list(
      values = stats::setNames(100 * chosen$frequency, chosen$variable),
      colours = ifelse(chosen$in_fit, sparse_colour, ordinary_colour),
      title = sprintf(
        "%s: overlap %.0f%%\nscores correlate %.2f", colnames(x$frequency)[j], 100 * x$overlap[[j]],
        x$score_correlation[[j]]
      )
    )
  })
  notes <- panel_notes(x$fit, components, "the most often chosen; blue: in the fit to all rows")
  bar_panels(panels, c(0, 100), "Chosen (%)", notes, ...)
  invisible(x)
}
