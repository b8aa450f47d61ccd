# A fit's variables as pictures.

plot.pspca <- function(x, kind = "contributions", components = NULL, max_variables = NULL, ...) {
  fit <- up_to_date(x)
  if (missing(kind) && any(c("type", "npcs") %in% names(list(...)))) {
    return(stats::screeplot(x, ...)) # as plot() of a prcomp result does
  }
  usual <- c(contributions = 6, loadings = 6, correlations = 6, structure = Inf, variance = Inf, scores = 2, biplot = 2)
  components <- chosen_components(fit, components, usual[[check_choice(kind, names(usual), "kind")]])
  most <- bars_in_panel(max_variables, length(components))
  switch(kind,
    variance = plot_scree_bars(fit, scree_ranks(fit, components), ...),
    structure = plot_structure(fit, components, max_variables, ...),
    correlations = plot_correlations(fit, components, most, ...),
    scores = plot_scores(fit, components, ...),
    biplot = stats::biplot(fit, components, max_variables = max_variables, ...),
    plot_weights(fit, kind, components, most, ...)
  )
  invisible(x)
}

plot_weights <- function(fit, kind, components, max_variables, ...) {
  weights <- shown_weights(fit, kind)
  panels <- lapply(components, function(j) {
    values <- utils::head(ranked_weights(weights, fit, j), max_variables)
    part <- if (length(values) < fit$cardinality[[j]]) paste(length(values), "of ")
    list(
      values = values, colours = ifelse(values > 0, sparse_colour, negative_colour),
      title = paste0(component_label(fit, j), "\n", part, counted(fit$cardinality[[j]], "variable"))
    )
  })
  limits <- range(pretty(c(0, unlist(lapply(panels, `[[`, "values")))))
  remark <- if (spreads_differ(fit)) "standardised: loading times standard deviation"
  label <- if (kind == "contributions") "Contribution (%)" else "Loading"
  bar_panels(panels, limits, label, panel_notes(fit, components, remark), ...)
}

# Contributions in percent, or loadings of unit length: standardised if the variables' units would mislead.
shown_weights <- function(fit, kind) {
  shares <- shown_shares(fit)
  if (kind == "contributions") 100 * shares else sweep(shares, 2L, sqrt(colSums(shares^2)), `/`)
}

plot_correlations <- function(fit, components, max_variables, ..., curve = NULL) {
  require_fields(fit, "variable_correlation", "A plot of correlations")
  if (is.null(curve)) curve <- is_spectrum(fit$variable_correlation)
  if (check_flag(curve, "curve")) {
    return(plot_curves(fit, components, ...))
  }
  panels <- lapply(components, function(j) {
    correlation <- fit$variable_correlation[, j]
    shown <- utils::head(order(-abs(correlation)), max_variables)
    list(
      values = stats::setNames(correlation[shown], fit$feature_names[shown]), title = component_label(fit, j),
      colours = ifelse(shown %in% fit$support[[j]], sparse_colour, ordinary_colour)
    )
  })
  p <- length(fit$feature_names)
  part <- if (max_variables < p) paste("the strongest", max_variables, "of", p, "variables; ")
  notes <- panel_notes(fit, components, paste0(part, "blue: used by the component"))
  bar_panels(panels, c(-1, 1), "Correlation", notes, ...)
}

# Many columns, with neighbours much more alike than columns in general.
is_spectrum <- function(correlation) {
  nrow(correlation) >= 50L && mean(diff(correlation)^2) < 0.2 * mean(scale(correlation, scale = FALSE)^2)
}

# The numbers in names such as "1102" or "900 nm", if they run one way; else NULL.
wavelengths <- function(names) {
  numbers <- suppressWarnings(as.double(sub("^[^0-9]*([0-9.]+)[^0-9]*$", "\\1", names)))
  if (!anyNA(numbers) && (all(diff(numbers) > 0) || all(diff(numbers) < 0))) numbers
}

plot_curves <- function(fit, components, ..., main = NULL) {
  along <- wavelengths(fit$feature_names)
  if (is.null(along)) along <- seq_along(fit$feature_names)
  count <- length(components)
  notes <- panel_notes(fit, components, "dots: used by the component")
  in_panels(count, ceiling(count / 3), main, notes, function(i) {
    j <- components[i]
    draw(graphics::plot, list(
      x = along, y = fit$variable_correlation[, j], type = "l", ylim = c(-1, 1), yaxp = c(-1, 1, 2), las = 1,
      col = "grey30", xlab = "Variable", ylab = "Correlation", cex.main = 1,
      main = if (count == 1L && !is.null(main)) main else component_label(fit, j)
    ), ...)
    graphics::abline(h = 0, lty = 3L, col = ordinary_colour)
    used <- fit$support[[j]]
    graphics::points(along[used], fit$variable_correlation[used, j], pch = 19, col = sparse_colour)
  })
}
