# The scree plot: what each component adds, beside the ordinary PCs and the level that noise would reach.

# There is room to note the cardinality and the held-out share of each of so many components.
noted_components <- 10L

screeplot.pspca <- function(x, npcs = NULL, type = "barplot", ...) {
  fit <- up_to_date(x)
  ranks <- scree_ranks(fit, seq_along(fit$vexp))
  if (!is.null(npcs)) ranks <- ranks[ranks <= check_count(npcs, "npcs")]
  types <- c("barplot", "lines")
  bars <- check_choice(types[pmatch(type, types)], types, "type") == "barplot"
  if (bars) plot_scree_bars(fit, ranks, ...) else plot_scree_lines(fit, ranks, ...)
  invisible(x)
}

# The components' ranks, and if the last is among them, those of the PCs that are known beyond it.
scree_ranks <- function(fit, components) {
  k <- length(fit$vexp)
  c(components, if (k %in% components) setdiff(seq_along(fit$scree), seq_len(k)))
}

# In percent, with a row for the components and one for the PCs. A fit of an older format has no scree.
scree_shares <- function(fit, ranks) {
  pcs <- if (is.null(fit$scree)) fit$pc_vexp else fit$scree
  100 * unname(rbind(fit$vexp[ranks], pcs[ranks]))
}

plot_scree_bars <- function(fit, ranks, ...) {
  margins <- shrink_margins()
  on.exit(graphics::par(margins))
  shares <- scree_shares(fit, ranks)
  fitted <- ranks <= length(fit$vexp)
  noted <- sum(fitted) <= noted_components
  labels <- paste0(names(fit$vexp)[ranks], "\n(", fit$cardinality[ranks], ")")
  labels[!fitted] <- paste0("PC", ranks[!fitted], "\n")
  room <- 0.7 * graphics::par("pin")[1L] / length(ranks)
  size <- if (noted) min(1, room / max(graphics::strwidth(c(labels, "(99.9%)"), "inches"))) else 0.8
  bars <- draw(graphics::barplot, list(
    height = shares, beside = TRUE, col = c(sparse_colour, ordinary_colour), border = NA, las = 1,
    names.arg = if (noted) labels else ranks, cex.names = size, ylim = scree_limits(fit, shares),
    xlab = if (noted) "Component (variables)" else "Component", ylab = "Variance that it adds (%)",
    yaxp = scree_ticks(fit, shares), main = components_title(fit, ranks[fitted])
  ), ...)
  finish_scree(fit, pch = c(15, 15), lty = c(0, 0), detailed = noted)
  if (noted && !is.null(fit$held_out)) {
    kept <- paste0(percent(fit$held_out), "\n(", percent(fit$rcvexp), ")")[ranks[fitted]]
    tops <- apply(shares[, fitted, drop = FALSE], 2L, max)
    graphics::text(colMeans(bars)[fitted], tops, kept, pos = 3L, cex = min(0.8, size), xpd = TRUE)
  }
}

plot_scree_lines <- function(fit, ranks, ...) {
  margins <- shrink_margins()
  on.exit(graphics::par(margins))
  shares <- scree_shares(fit, ranks)
  draw(graphics::matplot, list(
    x = ranks, y = t(shares), type = "o", lty = 1:2, pch = c(19, 1), col = c(sparse_colour, ordinary_colour), las = 1,
    xaxt = "n", ylim = scree_limits(fit, shares), xlab = "Component", ylab = "Variance that it adds (%)",
    yaxp = scree_ticks(fit, shares), main = components_title(fit, ranks[ranks <= length(fit$vexp)])
  ), ...)
  graphics::axis(1L, at = ranks)
  finish_scree(fit, pch = c(19, 1), lty = 1:2, detailed = FALSE)
}

# With room at the top for the legend.
scree_limits <- function(fit, shares) {
  c(0, (if (is.null(fit$held_out)) 1.25 else 1.4) * max(shares, 100 * fit$noise_vexp, na.rm = TRUE))
}

# That room has no ticks beyond 100%. NULL leaves them to R.
scree_ticks <- function(fit, shares) {
  if (scree_limits(fit, shares)[2L] > 100) c(0, 100, 5)
}

# The noise line, the legend with the symbols of components and PCs, and a note. A `detailed` plot has each
# component's held-out share above its bar.
finish_scree <- function(fit, pch, lty, detailed) {
  ours <- paste0(if (is_rotated(fit)) "rotated ", "sparse component")
  labels <- c(ours, "ordinary PC", if (!is.null(fit$noise_vexp)) "noise level of the ordinary PCs")
  graphics::abline(h = 100 * fit$noise_vexp, lty = 3L)
  graphics::legend(
    "topright", labels, col = c(sparse_colour, ordinary_colour, "black"), pch = c(pch, NA), lty = c(lty, 3L),
    bty = "n", cex = 0.85
  )
  note(scree_note(fit, detailed))
}

scree_note <- function(fit, detailed) {
  if (detailed && !is.null(fit$held_out)) {
    whose <- if (is.null(fit$pc_rotation)) "PCA's" else "the rotated PCs'"
    return(paste("above the bars: running share of", whose, "variance on held-out rows (on training rows)"))
  }
  k <- length(fit$vexp)
  paste0(
    counted(k, "component"), ": ", percent(fit$cvexp[[k]]), " of the variance",
    " (ordinary PCA: ", percent(sum(fit$pc_vexp)), ")",
    if (!is.null(fit$held_out)) paste0("; on held-out rows, ", percent(fit$held_out[[k]]), " of PCA's"),
    if (flatters(fit)) ", on the training rows"
  )
}
