# The first component, or a shared panel, at every cardinality.

pspca_path <- function(X, max_cardinality = NULL, method = "pspca", center = TRUE, scale = FALSE, ...) {
  options <- list(max_cardinality = max_cardinality, method = method, center = center, scale = scale)
  options <- with_further_options(options, list(...))
  table <- as_table(X, "X")
  path <- search_in_python("spca_path", table, "X", options)
  path$feature_names <- column_names(table)
  path$order <- named_positions(path$order, path$feature_names)
  dimnames(path$loadings) <- list(path$feature_names, path$cardinality)
  path$format_version <- format_version
  structure(path, class = "pspca_path")
}

print.pspca_path <- function(x, max_rows = 20L, ...) {
  check_format(x)
  subject <- "the first component"
  if (isTRUE(x$shared)) subject <- paste("one panel for", counted(x$n_components, "component"))
  cat("Projection sparse PCA path: ", subject, ", from ", counted(nrow(x$loadings), "variable"), "\n", sep = "")
  writeLines(c(if (flatters(x)) training_note(x), ""))
  shown <- utils::head(seq_along(x$cardinality), unwrapped(max_rows))
  added <- encodeString(names(x$order)[x$cardinality[shown]])
  shares <- Filter(Negate(is.null), list(R2 = x$r2, `variance kept` = x$rvexp, `held out` = x$held_out))
  shares <- lapply(shares, function(share) percent(share[shown]))
  rows <- data.frame(variables = x$cardinality[shown], shares, added = added, check.names = FALSE)
  print(rows, row.names = FALSE)
  hidden <- length(x$cardinality) - length(shown)
  if (hidden > 0L) cat("... and ", counted(hidden, "more step"), "\n", sep = "")
  invisible(x)
}

plot.pspca_path <- function(x, ...) {
  check_format(x)
  margins <- shrink_margins()
  on.exit(graphics::par(margins))
  target <- if (isTRUE(x$shared) && x$n_components > 1L) paste(x$n_components, "PCs") else "PC"
  held_out <- 100 * pmax(x$held_out, 0) # a share below zero is worse than the mean, by however much
  draw(graphics::plot, list(
    x = x$cardinality, y = 100 * x$rvexp, type = "o", pch = 19, cex = 0.8, col = sparse_colour, xaxt = "n",
    ylim = range(100 * x$r2, 100 * x$rvexp, held_out, 100), xlab = "Variables",
    ylab = paste("Share of the first", target, "(%)")
  ), ...)
  ticks <- graphics::axTicks(1L)
  graphics::axis(1L, at = ticks[ticks == round(ticks)])
  graphics::lines(x$cardinality, 100 * x$r2, lty = 2L, col = ordinary_colour)
  tested <- !is.null(x$held_out)
  if (tested) graphics::lines(x$cardinality, held_out, type = "o", pch = 17, cex = 0.8, col = negative_colour)
  if (flatters(x)) note("on the training rows: cv = 5 adds held-out rows")
  graphics::legend(
    "bottomright", c("variance kept", "R2", if (tested) "kept of held-out rows"),
    col = c(sparse_colour, ordinary_colour, negative_colour), lty = c(1L, 2L, 1L), pch = c(19, NA, 17), bty = "n"
  )
  invisible(x)
}
