# What the plots share, in base graphics.

# Blue and vermilion stay apart for colour-blind readers.
sparse_colour <- "#0072B2"
negative_colour <- "#D55E00"
ordinary_colour <- "grey55"

# Calls a plotting function with the user's arguments in place of the defaults.
draw <- function(plotter, defaults, ...) {
  given <- list(...)
  do.call(plotter, c(defaults[!names(defaults) %in% names(given)], given), quote = TRUE)
}

# On a small device, shrinks text and margins to leave room for the plot. Returns what par() should restore.
shrink_margins <- function() {
  margins <- graphics::par("mar") * graphics::par("cin")[2L] * graphics::par("cex") * graphics::par("mex")
  room <- 0.7 * min(graphics::par("fin") / c(margins[2L] + margins[4L], margins[1L] + margins[3L]))
  if (room < 1) graphics::par(cex = room * graphics::par("cex"), mar = graphics::par("mar")) else list()
}

# Calls panel(i) in each cell of a grid that fits the page. A single panel goes into the user's own layout.
in_panels <- function(count, columns, main, notes, panel) {
  words <- title_and_footnote(count, main, notes)
  title <- words$title
  footnote <- words$footnote
  if (count > 1L) {
    before <- graphics::par(c("mfrow", "cex", "oma", "mar", "mgp"))
    graphics::par(mfrow = c(ceiling(count / columns), columns))
    graphics::par(cex = min(graphics::par("cex"), min(graphics::par("din")) / 4))
    graphics::par(oma = c(if (is.null(footnote)) 0 else 1.3, 0, if (is.null(title)) 0 else 2, 0))
  } else {
    before <- graphics::par(c("cex", "mar", "mgp"))
  }
  on.exit(graphics::par(before))
  graphics::par(mar = c(if (count > 1L) 3.4 else 4.4, 3.6, 3.1, 1), mgp = c(2.2, 0.7, 0))
  shrink_margins()
  for (i in seq_len(count)) panel(i)
  size <- graphics::par("cex")
  if (count > 1L && !is.null(title)) graphics::mtext(title, outer = TRUE, line = 0.3, font = 2L, cex = 1.2 * size)
  if (!is.null(footnote)) {
    room <- graphics::par(if (count > 1L) "din" else "pin")[1L]
    size <- size * min(0.9, 0.95 * room / graphics::strwidth(footnote, "inches"))
    graphics::mtext(footnote, side = 1L, outer = count > 1L, line = if (count > 1L) 0.1 else 3.2, cex = size)
  }
}

# The count of components is the title, unless the user or a single panel has one: then it joins the footnote.
title_and_footnote <- function(panels, main, notes) {
  if (panels > 1L && is.null(main)) {
    return(list(title = notes$count, footnote = notes$remark))
  }
  parts <- c(notes$count, notes$remark)
  list(title = main, footnote = if (length(parts) > 0L) paste(parts, collapse = "; "))
}

# The title of a plot that leaves components out; else NULL.
components_title <- function(fit, components) {
  count <- length(unique(components))
  k <- length(fit$support)
  if (count < k) paste0(if (max(components) == count) "The first ", count, " of ", k, " components")
}

panel_notes <- function(fit, components, remark) {
  list(count = components_title(fit, components), remark = remark)
}

# By default, fewer where there are more than two rows of panels.
bars_in_panel <- function(max_variables, panels) {
  if (!is.null(max_variables)) {
    return(check_count(max_variables, "max_variables"))
  }
  if (panels > 6L) 5L else 12L
}

# Horizontal bars, on one scale and of one thickness. A panel has values, colours and a title.
bar_panels <- function(panels, limits, label, notes, ..., main = NULL) {
  slots <- max(6L, vapply(panels, function(panel) length(panel$values), 0L))
  count <- length(panels)
  variables <- unlist(lapply(panels, function(panel) names(panel$values)))
  short <- shortened(variables)
  in_panels(count, if (count <= 3L) count else ceiling(sqrt(count)), main, notes, function(i) {
    panel <- panels[[i]]
    values <- rev(panel$values)
    labels <- short[match(names(values), variables)]
    size <- margin_for_bars(short, slots)
    rows <- draw(graphics::barplot, list(
      height = values, names.arg = labels, horiz = TRUE, las = 1, border = NA, cex.names = size, cex.main = 1,
      col = rev(panel$colours), xlim = limits, ylim = 1.2 * (length(values) - c(slots, 0)) + 0.1, xlab = label,
      main = if (count == 1L && !is.null(main)) main else panel$title
    ), ...)
    graphics::segments(graphics::par("usr")[1L], rows, pmin(values, 0), rows, lty = 3L, col = ordinary_colour)
    graphics::abline(v = 0, col = ordinary_colour)
  })
}

# Fits the left margin to the labels of all panels, so that a unit is as long in each. Returns the labels' size, at
# which each has a line of its own and they take less than half of the panel.
margin_for_bars <- function(labels, slots) {
  widest <- max(graphics::strwidth(labels, "inches"))
  panel_width <- graphics::par("fin")[1L]
  line <- graphics::par("pin")[2L] / slots
  size <- min(1, line / (1.8 * graphics::strheight("M", "inches")), 0.4 * panel_width / widest)
  margin <- min(size * widest + 1.2 * graphics::par("csi"), 0.6 * panel_width)
  graphics::par(mai = replace(graphics::par("mai"), 2L, margin))
  size
}

# In order, each label takes a free place beside its point, clear of the other points if it can, or is left out.
# Returns how many were drawn.
place_labels <- function(x, y, labels, colours, size = 0.8) {
  labels <- shortened(labels)
  colours <- rep_len(colours, length(labels))
  points <- cbind(graphics::grconvertX(x, to = "inches"), graphics::grconvertY(y, to = "inches"))
  corners <- rbind(graphics::grconvertX(0:1, "npc", "inches"), graphics::grconvertY(0:1, "npc", "inches"))
  height <- graphics::strheight("M", "inches", cex = size)
  sides <- rbind(c(1, 0), c(1, 1), c(1, -1), c(0, 1), c(0, -1), c(-1, 0), c(-1, 1), c(-1, -1))
  centres <- halves <- matrix(0, 2L, 0L)
  for (i in seq_along(labels)) {
    half <- c(graphics::strwidth(labels[i], "inches", cex = size) / 2 + 0.2 * height, 0.7 * height)
    outward <- ifelse(points[i, ] < rowMeans(corners), -1, 1)
    places <- points[i, ] + outward * t(sides) * (half + 0.3 * height) # a centre in each column
    free <- apply(places, 2L, function(centre) {
      inside <- all(centre - half > corners[, 1L], centre + half < corners[, 2L])
      inside && all(colSums(abs(centres - centre) >= halves + half) > 0L)
    })
    if (!any(free)) next
    places <- places[, free, drop = FALSE]
    covered <- apply(places, 2L, function(centre) sum(colSums(abs(t(points) - centre) < half + 0.2 * height) == 2L))
    centre <- places[, which.min(covered)]
    boxed_label(centre, half, labels[i], colours[i], size)
    centres <- cbind(centres, centre)
    halves <- cbind(halves, half)
  }
  ncol(centres)
}

# Text on a pale ground, which keeps it legible over points and lines. Positions are in inches.
boxed_label <- function(centre, half, label, colour, size) {
  x <- graphics::grconvertX(centre[1L] + c(-1, 0, 1) * half[1L], "inches")
  y <- graphics::grconvertY(centre[2L] + c(-1, 0, 1) * half[2L], "inches")
  graphics::rect(x[1L], y[1L], x[3L], y[3L], col = translucent("white", 0.85), border = NA)
  graphics::text(x[2L], y[2L], label, col = colour, cex = size)
}

translucent <- function(colour, opacity) {
  supported <- isTRUE(grDevices::dev.capabilities()$semiTransparency)
  if (supported) grDevices::adjustcolor(colour, opacity) else colour
}

# A line of small text above the plot, which shrinks to the width of the plot and half of its left margin.
note <- function(text) {
  room <- graphics::par("pin")[1L] + 0.5 * graphics::par("mai")[2L]
  size <- min(0.8, room / graphics::strwidth(text, "inches"))
  graphics::mtext(text, adj = 1, line = 0.2, cex = size * graphics::par("cex"))
}

point_size <- function(count) {
  max(0.3, min(0.9, 12 / sqrt(count)))
}

chosen_components <- function(fit, components, most) {
  k <- length(fit$support)
  if (is.null(components)) components <- seq_len(min(k, most))
  if (length(components) == 0L) fail("components must hold at least one position.")
  component_positions(fit, components, "components")
}

component_label <- function(fit, j) {
  paste0(colnames(fit$loadings)[j], " (", variance_text(fit, j), ")")
}

# Names that are shown together, each in so many characters. Those that would then look the same show where they differ.
shortened <- function(names, width = 24L) {
  names <- encodeString(names)
  short <- cut_to(names, width)
  for (alike in split(seq_along(names), short)) {
    if (length(unique(names[alike])) > 1L) short[alike] <- where_they_differ(names[alike], width)
  }
  short
}

cut_to <- function(names, width) {
  ifelse(nchar(names) > width, paste0(substr(names, 1L, width - 3L), "..."), names)
}

# From the word at which some names part.
where_they_differ <- function(names, width) {
  parting <- 1L
  while (length(unique(substr(names, parting, parting))) == 1L) parting <- parting + 1L
  word <- regexpr("[^ ]*$", substr(names[1L], 1L, parting - 1L))[[1L]]
  cut_to(paste0("...", substring(names, max(word, parting - width %/% 3L))), width)
}
