# The scores of two components, alone or with the variables.

biplot.pspca <- function(x, choices = 1:2, ..., groups = NULL, max_variables = NULL, xlabs = NULL, ylabs = NULL) {
  fit <- up_to_date(x)
  choices <- two_components(fit, choices, "choices", "A biplot")
  most <- if (is.null(max_variables)) 30L else check_count(max_variables, "max_variables")
  labels <- if (is.null(ylabs)) fit$feature_names else check_labels(ylabs, length(fit$feature_names), "ylabs")
  key <- colour_key(groups, nrow(fit$scores))
  key$points <- translucent(key$points, max(0.15, min(0.5, 14 / sqrt(NROW(fit$scores))))) # a crowd would hide lines
  margins <- margins_for_key(key)
  on.exit(graphics::par(margins))
  # A standard deviation is as long on both axes, so that the lines and the points agree in direction.
  spread <- unname(fit$score_deviation[choices])
  reach <- 1.05 * max(abs(t(fit$scores[, choices])) / spread, na.rm = TRUE) * c(-1, 1)
  frame <- list(xlim = reach * spread[1L], ylim = reach * spread[2L], asp = spread[1L] / spread[2L])
  style <- biplot_style(list(...), nrow(fit$scores))
  do.call(draw, c(list(draw_scores, c(list(fit, choices, key, xlabs), frame)), style$points), quote = TRUE)
  draw_variables(fit, choices, labels, most, style$colour)
  invisible(x)
}

# The arguments for the points, and the variables' colour, from arguments as biplot.prcomp() takes them.
biplot_style <- function(given, n) {
  # These divide lengths between points and arrows. Here each has a meaning of its own.
  given[c("scale", "pc.biplot", "expand", "arrow.len", "var.axes")] <- NULL
  pairs <- intersect(c("col", "cex"), names(given)[lengths(given) == 2L & n != 2L])
  colour <- if ("col" %in% pairs) given[["col"]][[2L]] else "black"
  given[pairs] <- lapply(given[pairs], `[[`, 1L)
  list(points = given, colour = colour)
}

plot_scores <- function(fit, components, ..., groups = NULL, xlabs = NULL) {
  choices <- two_components(fit, components, "components", "A plot of scores")
  key <- colour_key(groups, nrow(fit$scores))
  margins <- margins_for_key(key)
  on.exit(graphics::par(margins))
  draw_scores(fit, choices, key, xlabs, ...)
}

two_components <- function(fit, choices, option, plot) {
  if (ncol(training_scores(fit, "Use plot() for its loadings.")) < 2L) {
    fail(plot, " needs two components; this fit has one.")
  }
  if (length(choices) != 2L || anyDuplicated(choices)) fail(option, " must be two different components.")
  component_positions(fit, choices, option)
}

draw_scores <- function(fit, choices, key, row_labels, ...) {
  scores <- fit$scores[, choices]
  if (!is.null(row_labels)) row_labels <- check_labels(row_labels, nrow(scores), "xlabs")
  draw(graphics::plot, list(
    x = scores, pch = key$point_symbols, cex = point_size(nrow(scores)), col = key$points,
    xlab = component_label(fit, choices[1L]), ylab = component_label(fit, choices[2L]),
    type = if (is.null(row_labels)) "p" else "n", main = components_title(fit, choices)
  ), ...)
  if (!is.null(row_labels)) {
    style <- utils::modifyList(list(cex = 0.7, col = if (is.null(key$labels)) "grey30" else key$points), list(...))
    graphics::text(scores, labels = row_labels, cex = style[["cex"]][1L], col = style[["col"]])
  }
  draw_key(key)
}

# A line ends at a variable's correlations with the two components, on the scale of a circle that fills the plot.
draw_variables <- function(fit, choices, labels, max_variables, colour) {
  known <- !is.null(fit$variable_correlation)
  # An unscaled fit of format 1 has only covariances: the same directions, with lengths in the variables' units.
  relation <- (if (known) fit$variable_correlation else unit_covariance(fit, fit$score_deviation))[, choices]
  if (!known) relation <- relation / sqrt(max(rowSums(relation^2)))
  used <- seq_along(labels) %in% unlist(fit$support[choices])
  shown <- representatives(relation, used, max_variables)
  radius <- circle_radius()
  x <- radius[1L] * relation[shown, 1L]
  y <- radius[2L] * relation[shown, 2L]
  colours <- ifelse(used[shown], grDevices::adjustcolor(colour), "grey35")
  if (known) {
    angle <- seq(0, 2 * pi, length.out = 200L)
    graphics::lines(radius[1L] * cos(angle), radius[2L] * sin(angle), lty = 3L, col = ordinary_colour)
  }
  graphics::segments(0, 0, x, y, col = colours, lwd = ifelse(used[shown], 1, 0.5))
  graphics::points(x, y, pch = ifelse(used[shown], 19, 1), cex = 0.6, col = colours)
  named <- place_labels(x, y, labels[shown], colours, size = 0.7)
  note(paste0(
    "lines: ", if (known) "correlations (circle: 1)" else "covariances", "; solid dots: in use",
    if (named < length(labels)) paste0("; ", named, " of ", length(labels), " variables named")
  ))
}

# The variables in use, then the strongest in each direction, so that one crowd of near-twins does not take all places.
representatives <- function(relation, used, most, directions = 16L) {
  strength <- sqrt(rowSums(relation^2))
  direction <- floor(atan2(relation[, 2L], relation[, 1L]) / (2 * pi) * directions)
  place <- stats::ave(-strength, direction, FUN = function(values) rank(values, ties.method = "first"))
  place[used] <- 0
  ranked <- order(place, -strength)
  utils::head(ranked[strength[ranked] > 0], most)
}

# In the units of each axis, of a circle about the origin that leaves room for labels.
circle_radius <- function() {
  window <- matrix(graphics::par("usr"), 2L)
  units_in_inch <- abs(window[2L, ] - window[1L, ]) / graphics::par("pin")
  0.9 * min(apply(abs(window), 2L, min) / units_in_inch) * units_in_inch
}
