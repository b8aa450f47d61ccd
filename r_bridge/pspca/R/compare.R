# Several fits side by side.

pspca_compare <- function(...) {
  fits <- list(...)
  written <- as.list(substitute(list(...)))[-1L]
  if (length(fits) == 1L && is.list(fits[[1L]]) && !is.object(fits[[1L]])) {
    fits <- fits[[1L]]
    written <- vector("list", length(fits))
  }
  if (length(fits) < 2L) fail("pspca_compare() needs at least two fits.")
  fits <- stats::setNames(lapply(fits, up_to_date), fit_names(names(fits), written))
  variables <- fits[[1L]]$feature_names
  other <- !vapply(fits, function(fit) identical(fit$feature_names, variables), NA)
  if (any(other)) {
    fail("The fits must have the same variables, but ", listing(names(fits)[other][1L]), " differs from the first.")
  }
  most <- max(vapply(fits, function(fit) length(fit$vexp), 0L))
  result <- list(
    fits = data.frame(do.call(rbind, lapply(fits, fit_totals)), row.names = names(fits)),
    components = do.call(rbind, lapply(names(fits), function(name) cbind(fit = name, component_table(fits[[name]])))),
    contributions = lapply(seq_len(most), contributions_by_fit, fits)
  )
  structure(result, class = "pspca_comparison")
}

# The names given, or else those of the variables that hold the fits, or else fit1, fit2, ...
fit_names <- function(given, written) {
  names <- paste0("fit", seq_along(written))
  symbols <- vapply(written, is.name, NA)
  names[symbols] <- as.character(written[symbols])
  named <- which(nzchar(given))
  make.unique(replace(names, named, given[named]))
}

contributions_by_fit <- function(j, fits) {
  fits <- Filter(function(fit) length(fit$vexp) >= j, fits)
  shares <- do.call(cbind, lapply(fits, function(fit) fit$contributions[, j, drop = FALSE]))
  colnames(shares) <- names(fits)
  size <- rowSums(abs(shares))
  shares[utils::head(order(-size), sum(size > 0)), , drop = FALSE]
}

as.data.frame.pspca_comparison <- function(x, ...) {
  x$components
}

print.pspca_comparison <- function(x, max_variables = 12L, ...) {
  max_variables <- unwrapped(max_variables)
  print(round(x$fits[colSums(!is.na(x$fits)) > 0L], 3L))
  for (j in seq_along(x$contributions)) {
    shares <- x$contributions[[j]]
    totals <- x$components[x$components$component == j, ]
    shown <- shares[utils::head(seq_len(nrow(shares)), max_variables), , drop = FALSE]
    table <- rbind(
      `(variables)` = totals$cardinality, `(variance)` = percent(totals$vexp), ifelse(shown == 0, ".", percent(shown))
    )
    cat("\nComponent ", j, ", with each variable's contribution\n", sep = "")
    print(table, quote = FALSE, right = TRUE)
    if (nrow(shares) > max_variables) cat("... and", nrow(shares) - max_variables, "more\n")
  }
  invisible(x)
}
