# The scores as a ggplot. ggplot2 alone draws the points, and ggfortify all that its own arguments ask for.

autoplot.pspca <- function(object, data = NULL, x = 1L, y = 2L, ...) { # nolint: object_name_linter.
  fit <- up_to_date(object)
  choices <- c(component_positions(fit, x, "x"), if (length(fit$support) > 1L) component_positions(fit, y, "y"))
  choices <- two_components(fit, choices, "x and y", "autoplot()")
  points <- plotted_rows(fit, choices, data)
  plot <- if (...length() > 0L) {
    fortified_plot(fit, choices, points, ...)
  } else {
    axes <- lapply(names(points)[1:2], as.name)
    ggplot2::ggplot(points, do.call(ggplot2::aes, axes)) + ggplot2::geom_point()
  }
  given <- names(list(...))
  if (!"xlab" %in% given) plot <- plot + ggplot2::xlab(component_label(fit, choices[1L]))
  if (!"ylab" %in% given) plot <- plot + ggplot2::ylab(component_label(fit, choices[2L]))
  plot + ggplot2::labs(subtitle = components_title(fit, choices))
}

# The rows that have scores: two columns of them, under the names that ggfortify gives prcomp's, and then the data's.
plotted_rows <- function(fit, choices, data) {
  scores <- fit$scores[, choices]
  points <- stats::setNames(data.frame(unname(scores)), paste0("PC", choices))
  points$rownames <- names_or_positions(rownames(scores), nrow(scores))
  if (!is.null(data)) {
    data <- as.data.frame(fitted_rows(data, fit, "Give the rows that were fitted."))
    points <- data.frame(points, data[!names(data) %in% names(points)], row.names = NULL, check.names = FALSE)
  }
  rownames(points) <- make.unique(points$rownames)
  points[stats::complete.cases(scores), ]
}

# `scale` is taken and ignored: the points are always the scores themselves.
fortified_plot <- function(fit, choices, points, ..., loadings = FALSE, scale = NULL) {
  if (!requireNamespace("ggfortify", quietly = TRUE)) {
    fail(
      "autoplot() needs the package ggfortify for arguments other than data, x and y. Install it, or add to the plot: ",
      "autoplot(fit, data) + ggplot2::aes(colour = group)."
    )
  }
  if (!check_flag(loadings, "loadings") && !isTRUE(list(...)[["loadings.label"]])) {
    return(ggfortify::ggbiplot(points, ...))
  }
  caption <- "Arrows: correlations of the variables in use, scaled to fit"
  ggfortify::ggbiplot(points, arrow_tips(fit, choices), loadings = TRUE, ...) + ggplot2::labs(caption = caption)
}

# As in biplot(), a correlation of 1 is as many standard deviations long on both axes.
arrow_tips <- function(fit, choices) {
  require_fields(fit, "variable_correlation", "loadings = TRUE")
  used <- sort(unique(unlist(fit$support[choices], use.names = FALSE)))
  tips <- sweep(fit$variable_correlation[used, choices, drop = FALSE], 2L, fit$score_deviation[choices], `*`)
  dimnames(tips) <- list(NULL, paste0("PC", choices))
  data.frame(tips, rownames = shortened(fit$feature_names[used]))
}
