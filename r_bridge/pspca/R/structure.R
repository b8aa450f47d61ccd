# The structure plot: a heat map of the variables' correlations, sorted into the components that they follow.

# The map has room for so many variables, at a pixel or so each, and by default names up to so many.
mapped_variables <- 500L
named_variables <- 50L

plot_structure <- function(fit, components, max_variables, ...) {
  require_fields(fit, "variable_correlation", "A plot of the structure")
  most <- min(max_variables, mapped_variables)
  shown <- rev(structure_order(fit$variable_correlation[, components, drop = FALSE], most)) # the first is at the top
  correlation <- fit$variable_correlation[shown, components, drop = FALSE]
  named <- length(shown) <= named_variables || most < mapped_variables
  key <- correlation_key()
  margins <- margins_for_key(key)
  on.exit(graphics::par(margins))
  size <- if (named) margin_for_names(shortened(rownames(correlation)))
  draw(graphics::image, list(
    x = 0:ncol(correlation) + 0.5, y = 0:nrow(correlation) + 0.5, z = t(pmax(pmin(correlation, 1), -1)),
    zlim = c(-1, 1), col = rev(key$colours), axes = FALSE, xlab = "", ylab = "",
    main = components_title(fit, components)
  ), ...)
  graphics::abline(h = which(diff(most_followed(correlation)) != 0L) + 0.5, col = "grey30", lwd = 0.6)
  graphics::box()
  label_components(colnames(correlation))
  if (named) {
    label_variables(correlation, fit$loadings[shown, components, drop = FALSE] != 0, size)
  } else {
    label <- "Variables: max_variables = 40 names the strongest"
    graphics::mtext(label, 2L, line = 0.6, cex = 0.8 * graphics::par("cex"))
  }
  draw_key(key)
  note(structure_note(length(shown), length(fit$feature_names), named))
}

# The strongest variables: by the component that each follows most, then by strength.
structure_order <- function(correlation, most) {
  strongest <- utils::head(order(-strongest_correlation(correlation)), most)
  strongest[order(most_followed(correlation)[strongest])]
}

correlation_key <- function(steps = 41L) {
  labels <- replace(character(steps), seq(1L, steps, length.out = 5L), c("+1", "+0.5", "0", "-0.5", "-1"))
  colours <- grDevices::colorRampPalette(c(sparse_colour, "white", negative_colour))(steps)
  list(labels = labels, colours = colours, symbols = 15, spacing = 0.35)
}

# Fits the left margin to a name on each row. Returns the size at which they fit, in a third of the width at most.
margin_for_names <- function(names) {
  width <- max(graphics::strwidth(names, "inches"))
  height <- 1.3 * graphics::strheight("M", "inches") * length(names)
  size <- min(0.8, graphics::par("pin")[2L] / height, graphics::par("fin")[1L] / 3 / width)
  line <- graphics::par("cin")[2L] * graphics::par("cex") * graphics::par("mex")
  graphics::par(mar = replace(graphics::par("mar"), 2L, size * width / line + 1))
  size
}

# Below their columns, and turned upright where they would touch.
label_components <- function(names) {
  names <- shortened(names, 12L)
  room <- graphics::par("pin")[1L] / length(names)
  level <- 0.9 * max(graphics::strwidth(names, "inches")) < room
  size <- min(0.8, room / (1.3 * graphics::strheight("M", "inches")))
  graphics::mtext(names, 1L, 0.4, at = seq_along(names), las = if (level) 1L else 2L, cex = size * graphics::par("cex"))
}

# The name of each row, and a dot in each cell that is `used`.
label_variables <- function(correlation, used, size) {
  names <- shortened(rownames(correlation))
  graphics::mtext(names, 2L, 0.4, at = seq_along(names), las = 1L, cex = size * graphics::par("cex"))
  graphics::points(col(used)[used], row(used)[used], pch = 19, cex = 0.6 * size)
}

structure_note <- function(shown, p, named) {
  paste0(
    "correlations of ", if (shown == p) paste("all", p) else paste("the strongest", shown, "of", p),
    " variables, sorted by the component that each follows most", if (named) "; dots: in use"
  )
}
