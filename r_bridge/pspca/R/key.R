# Colouring rows by a group or a measurement, and the key to it in the right margin.

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
group_colours <- c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
group_symbols <- c(19, 17, 15, 3, 4, 1, 2, 0)
key_size <- 0.7

# The colours and symbols of the points, and the labels, colours and symbols of the key.
colour_key <- function(groups, n) {
  if (is.null(groups)) {
    return(list(points = "grey55", point_symbols = 19))
  }
  check_labels(groups, n, "groups")
  values <- unwrapped(groups)
  measured <- is.numeric(values) || inherits(values, c("Date", "POSIXct"))
  if (measured && length(unique(values)) > 10L) graded_key(values) else grouped_key(unwrapped_labels(groups))
}

grouped_key <- function(groups) {
  groups <- addNA(factor(groups), ifany = TRUE)
  colours <- rep_len(group_colours, nlevels(groups))
  symbols <- rep_len(rep(group_symbols, each = length(group_colours)), nlevels(groups))
  list(
    points = colours[groups], point_symbols = symbols[groups],
    labels = shortened(levels(groups)), colours = colours, symbols = symbols, spacing = 1
  )
}

# Squares that overlap make a colour bar, labelled at its ends and its middle.
graded_key <- function(values, steps = 41L) {
  values <- replace(values, !is.finite(values), NA)
  colours <- grDevices::hcl.colors(steps)
  ticks <- seq(min(values, na.rm = TRUE), max(values, na.rm = TRUE), length.out = steps)
  labels <- ifelse(seq_len(steps) %in% c(1L, (steps + 1L) / 2L, steps), format(ticks, digits = 3L, trim = TRUE), "")
  points <- colours[cut(as.double(values), steps)]
  list(
    points = replace(points, is.na(points), "grey80"), point_symbols = 19,
    labels = rev(labels), colours = rev(colours), symbols = 15, spacing = 0.35
  )
}

# As shrink_margins(), with room on the right for the key.
margins_for_key <- function(key) {
  before <- graphics::par(c("cex", "mar"))
  if (!is.null(key$labels)) {
    width <- max(graphics::strwidth(key$labels, "inches", cex = key_size)) / graphics::par("csi") + 2.2
    graphics::par(mar = replace(before$mar, 4L, max(width, before$mar[4L])))
  }
  shrink_margins()
  before
}

draw_key <- function(key) {
  if (is.null(key$labels)) {
    return(invisible(NULL))
  }
  lines <- graphics::par("pin")[2L] / graphics::par("csi")
  size <- min(key_size, lines / (key$spacing * length(key$labels) + 1))
  graphics::legend(
    graphics::grconvertX(1, "npc"), graphics::grconvertY(1, "npc"), legend = key$labels, col = key$colours,
    pch = key$symbols, cex = size, pt.cex = 1.4 * size, y.intersp = key$spacing, bty = "n", xpd = TRUE
  )
}
