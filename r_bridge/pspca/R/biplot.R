# The scores of two components, alone or with the variables.

biplot.pspca <- function(x, choices = 1:2, ..., groups = NULL, max_variables = 30L, xlabs = NULL, ylabs = NULL) {
  fit <- up_to_date(x)
  choices <- two_components(fit, choices, "choices", "A biplot")
  check_count(max_variables, "max_variables")
  labels <- if (is.null(ylabs)) fit$feature_names else check_labels(ylabs, length(fit$feature_names), "ylabs")
  margins <- shrink_margins()
  on.exit(graphics::par(margins))
  # Both axes span the same number of standard deviations, so that the arrows and the points agree in direction.
  spread <- fit$score_deviation[choices]
  reach <- spread * max(abs(t(fit$scores[, choices])) / spread, na.rm = TRUE)
  # biplot.prcomp() divides lengths between points and arrows by scale and pc.biplot. Here each has its own meaning.
  given <- list(...)
  given[c("scale", "pc.biplot")] <- NULL
  limits <- list(xlim = c(-1.1, 1.1) * reach[[1L]], ylim = c(-1.1, 1.1) * reach[[2L]])
  do.call(draw, c(list(draw_scores, c(list(fit, choices, groups = groups, xlabs = xlabs), limits)), given), TRUE)
  draw_variables(fit, choices, labels, max_variables)
  invisible(x)
}

plot_scores <- function(fit, components, ...) {
  margins <- shrink_margins()
  on.exit(graphics::par(margins))
  draw_scores(fit, two_components(fit, components, "components", "A plot of scores"), ...)
}

two_components <- function(fit, choices, option, plot) {
  if (ncol(training_scores(fit, "Use plot() for its loadings.")) < 2L) {
    fail(plot, " needs two components; this fit has one.")
  }
  if (length(choices) != 2L || anyDuplicated(choices)) fail(option, " must be two different components.")
  component_positions(fit, choices, option)
}

check_labels <- function(labels, count, option) {
  if (length(labels) != count) fail(option, " must have ", count, " entries; it has ", length(labels), ".")
  as.character(labels)
}

draw_scores <- function(fit, choices, ..., groups = NULL, xlabs = NULL) {
  scores <- fit$scores[, choices]
  if (!is.null(xlabs)) xlabs <- check_labels(xlabs, nrow(scores), "xlabs")
  key <- colour_key(groups, nrow(scores))
  style <- list(
    x = scores, pch = 19, cex = point_size(nrow(scores)), col = key$points, las = 1,
    xlab = component_label(fit, choices[1L]), ylab = component_label(fit, choices[2L]),
    type = if (is.null(xlabs)) "p" else "n"
  )
  draw(graphics::plot, style, ...)
  if (!is.null(xlabs)) {
    style <- utils::modifyList(list(cex = 0.7, col = if (is.null(groups)) "grey30" else key$points), list(...))
    graphics::text(scores, labels = xlabs, cex = style[["cex"]][1L], col = style[["col"]])
  }
  if (!is.null(groups)) draw_key(key, scores)
}

# A colour for each row, and the legend's entries: one to a group, or a graded bar for a measurement.
colour_key <- function(groups, n) {
  if (is.null(groups)) {
    return(list(points = "grey70"))
  }
  check_labels(groups, n, "groups")
  if (is.numeric(groups) && length(unique(groups)) > 10L) {
    steps <- 21L
    colours <- grDevices::hcl.colors(steps)
    ticks <- seq(min(groups, na.rm = TRUE), max(groups, na.rm = TRUE), length.out = steps)
    labels <- ifelse(seq_len(steps) %% 10L == 1L, signif(ticks, 3L), "")
    return(list(points = colours[cut(groups, steps)], colours = rev(colours), labels = rev(labels), graded = TRUE))
  }
  groups <- addNA(factor(groups), ifany = TRUE)
  colours <- grDevices::hcl.colors(nlevels(groups), "Dark 3")
  list(points = colours[groups], colours = colours, labels = shortened(levels(groups)), graded = FALSE)
}

# In the corner where it hides the fewest points.
draw_key <- function(key, scores) {
  show <- function(corner, plot) {
    graphics::legend(
      corner, legend = key$labels, col = key$colours, pch = if (key$graded) 15 else 19, cex = 0.7, pt.cex = 1,
      y.intersp = if (key$graded) 0.35 else 1, bty = "n", inset = 0.01, plot = plot
    )$rect
  }
  corners <- c("topright", "topleft", "bottomright", "bottomleft")
  hidden <- vapply(corners, function(corner) {
    box <- show(corner, plot = FALSE)
    across <- abs(scores[, 1L] - box$left - box$w / 2) < box$w / 2
    sum(across & abs(scores[, 2L] - box$top + box$h / 2) < box$h / 2, na.rm = TRUE)
  }, 0L)
  show(corners[which.min(hidden)], plot = TRUE)
}

# An arrow's coordinates are a variable's correlations with the two components, on a circle that fills the plot.
draw_variables <- function(fit, choices, labels, max_variables) {
  known <- !is.null(fit$variable_correlation)
  # An unscaled fit of format 1 has only covariances: the same directions, with lengths in the variables' units.
  relation <- (if (known) fit$variable_correlation else unit_covariance(fit, fit$score_deviation))[, choices]
  strength <- sqrt(rowSums(relation^2))
  used <- seq_along(strength) %in% unlist(fit$support[choices])
  shown <- utils::head(order(!used, -strength), max_variables)
  shown <- shown[strength[shown] > 0]
  window <- matrix(graphics::par("usr"), 2L)
  radius <- 0.85 * apply(abs(window), 2L, min) / (if (known) max(1, abs(relation)) else max(strength))
  x <- radius[1L] * relation[shown, 1L]
  y <- radius[2L] * relation[shown, 2L]
  colours <- ifelse(used[shown], sparse_colour, "grey35")
  if (known) {
    angle <- seq(0, 2 * pi, length.out = 200L)
    graphics::lines(radius[1L] * cos(angle), radius[2L] * sin(angle), lty = 3L, col = ordinary_colour)
  }
  graphics::segments(0, 0, x, y, col = colours, lwd = ifelse(used[shown], 1.3, 0.5))
  named <- place_labels(x, y, labels[shown], colours)
  graphics::points(x, y, pch = ifelse(used[shown], 19, 1), cex = 0.7, col = colours)
  note(paste0(
    "lines: ", if (known) "correlations (circle: 1)" else "covariances", "; blue: in use",
    if (named < length(labels)) paste0("; ", named, " of ", length(labels), " variables named")
  ))
}
