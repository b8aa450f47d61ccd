# How far rows lie within the components' space, and from it.

distances <- function(fit, X, level = 0.95) {
  fit <- up_to_date(fit)
  level <- unwrapped(level)
  if (!is.numeric(level) || length(level) != 1L || !isTRUE(level > 0 && level < 1)) {
    fail("level must be one number between 0 and 1, such as 0.95.")
  }
  require_fields(fit, c("deviation", "score_deviation", "residual_freedom"), "distances()")
  table <- if (missing(X)) training_table(fit, parent.frame(), "X") else new_table(fit, X, "X")
  observed <- observed_variables(fit)
  found <- row_distances(fit, completed_columns(table, fit, observed, "X"), observed)
  if (!is.null(fit$gaussian)) found[, 2L] <- restored_q(fit, found[, 2L], table)
  rownames(found) <- row_names(table)
  if (missing(X)) found <- padded(fit, found)
  result <- list(
    t2 = stats::setNames(found[, 1L], rownames(found)), q = stats::setNames(found[, 2L], rownames(found)),
    t2_limit = t2_limit(fit, level), q_limit = q_limit(fit, level), level = level
  )
  structure(result, class = "pspca_distances")
}

# The positions of the rows, about a million cells at a time, since centred rows are dense.
row_blocks <- function(numbers) {
  rows <- seq_len(nrow(numbers))
  split(rows, rows %/% ceiling(1e6 / ncol(numbers)))
}

# Rows of the observed variables, centred and scaled, as columns.
standard_columns <- function(fit, numbers, observed) {
  (t(as.matrix(numbers)) - fit$mean[observed]) / fit$scale[observed]
}

# T2 and Q as two columns.
row_distances <- function(fit, numbers, observed) {
  found <- matrix(NA_real_, nrow(numbers), 2L)
  for (block in row_blocks(numbers)) {
    Z <- standard_columns(fit, numbers[block, , drop = FALSE], observed)
    scores <- crossprod(fit$loadings[observed, , drop = FALSE], Z)
    standard <- scores / fit$score_deviation
    found[block, 1L] <- colSums(standard * (solve(fit$correlation) %*% standard))
    found[block, 2L] <- colSums((Z - crossprod(fit$pattern[, observed, drop = FALSE], scores))^2)
  }
  found[!stats::complete.cases(found), ] <- NA
  found
}

# A filled row has only a share of Q's mean, and about that share of its variance. This restores both.
restored_q <- function(fit, q, table) {
  if (!anyNA(table) && identical(variables_at_hand(table, fit), observed_variables(fit))) {
    return(q)
  }
  root <- sqrt(residual_shares(fit, is.na(columns_at_hand(table, fit, "X"))))
  q / root + (1 - root) * new_residuals(fit)$mean
}

# For a new row. A covariance matrix is taken as exact.
t2_limit <- function(fit, level) {
  k <- length(fit$vexp)
  n <- fit$effective_samples
  if (is.null(n)) {
    return(stats::qchisq(level, k))
  }
  if (n <= k) Inf else k * (n^2 - 1) / n / (n - k) * stats::qf(level, k, n - k)
}

# The mean of a new row's Q, its degrees of freedom, and those of that estimate of the mean. Training residuals are too
# small: the fit has spent k + 1 of the n rows, and has chosen its variables to suit them.
new_residuals <- function(fit) {
  k <- length(fit$vexp)
  n <- fit$effective_samples
  trained <- max(1 - fit$cvexp[[k]], 0)
  variance <- sum(fit$deviation^2)
  if (is.null(n) || trained == 0 || fit$residual_freedom == 0) {
    return(list(mean = trained * variance, freedom = fit$residual_freedom, certainty = Inf))
  }
  if (n <= k + 2) {
    return(list(mean = trained * variance, freedom = 0, certainty = 0))
  }
  spare <- n - 1 - k
  total <- sum(fit$pc_vexp)
  loss <- max(total - fit$cvexp[[k]], 0)
  new_loss <- loss + total * if (is.null(fit$optimism)) 0 else fit$optimism
  share <- (1 - total) * (n - 1) / spare + new_loss
  # The trace of the squared residual covariance, less what chance adds; and the loss, which lies along the components.
  squares <- max(1 / fit$residual_freedom - 1 / spare, 1 / length(fit$mean)) * (trained * (n - 1) / spare)^2
  squares <- squares + (new_loss^2 - loss^2) * sum(fit$pc_vexp^2) / total^2
  freedom <- share^2 / squares
  list(mean = share * variance * (n + 1) / n * (n - 2) / (n - k - 2), freedom = freedom, certainty = freedom * spare)
}

# Box's multiple of a chi-square with the mean and variance of Q; or of an F, if the mean is an estimate. Where the
# components explain everything, Q is rounding error and has no limit.
q_limit <- function(fit, level) {
  q <- new_residuals(fit)
  if (q$mean > 0 && q$freedom > 0) q$mean * stats::qf(level, q$freedom, q$certainty) else Inf
}

as.data.frame.pspca_distances <- function(x, ...) {
  rows <- make.unique(names_or_positions(names(x$t2), length(x$t2)))
  data.frame(t2 = x$t2, q = x$q, t2_flagged = x$t2 > x$t2_limit, q_flagged = x$q > x$q_limit, row.names = rows)
}

# The positions of the rows beyond a limit, farthest first.
outlying_rows <- function(x) {
  excess <- pmax(x$t2 / x$t2_limit, x$q / x$q_limit, na.rm = TRUE)
  rows <- unname(which(excess > 1))
  rows[order(-excess[rows])]
}

print.pspca_distances <- function(x, max_rows = 10L, ...) {
  max_rows <- unwrapped(max_rows)
  outlying <- outlying_rows(x)
  cat(
    length(outlying), " of ", counted(sum(!is.na(x$t2)), "row"), " beyond a ", 100 * x$level, "% limit (T2: ",
    format(x$t2_limit, digits = 4L), ", Q: ", format(x$q_limit, digits = 4L), ")\n", sep = ""
  )
  if (length(outlying) > 0L) print(as.data.frame(x)[utils::head(outlying, max_rows), c("t2", "q")], digits = 4L)
  if (length(outlying) > max_rows) cat("... and", length(outlying) - max_rows, "more\n")
  invisible(x)
}

plot.pspca_distances <- function(x, max_labels = 10L, log = NULL, ...) {
  if (all(is.na(x$t2))) fail("No row has a distance to plot.")
  margins <- shrink_margins()
  on.exit(graphics::par(margins))
  if (is.null(log)) log <- paste0(if (runs_far(x$t2, x$t2_limit)) "x", if (runs_far(x$q, x$q_limit)) "y", "")
  rows <- as.data.frame(x)
  outlying <- outlying_rows(x)
  draw(graphics::plot, list(
    x = rows$t2, y = rows$q, pch = 19, cex = point_size(nrow(rows)), log = log,
    xlim = axis_span(x$t2, x$t2_limit, grepl("x", log)), ylim = axis_span(x$q, x$q_limit, grepl("y", log)),
    col = replace(rep(ordinary_colour, nrow(rows)), outlying, negative_colour),
    xlab = "T2: distance within the components", ylab = "Q: squared residual"
  ), ...)
  graphics::abline(v = x$t2_limit, h = x$q_limit, lty = 2L, col = sparse_colour)
  note(paste0("dashed: ", 100 * x$level, "% limits"))
  named <- utils::head(outlying, unwrapped(max_labels))
  place_labels(rows$t2[named], rows$q[named], rownames(rows)[named], "black")
  invisible(x)
}

# Whether a linear axis would squeeze the limit against zero, and a logarithmic one can show every row.
runs_far <- function(values, limit) {
  max(values, na.rm = TRUE) > 10 * limit && min(values, na.rm = TRUE) > 0
}

axis_span <- function(values, limit, logarithmic) {
  range(if (logarithmic) values[values > 0] else c(0, values), 1.1 * limit, finite = TRUE)
}
