# A fit for factoextra. From a prcomp result it would work out shares that hold only for orthogonal components, but from
# a list of class "PCA" it draws the numbers that it is given.

as_factoextra <- function(fit, X) {
  fit <- up_to_date(fit)
  rows <- if (!missing(X)) {
    row_results(fit, new_table(fit, X, "X"))
  } else if (!is.null(fit$scores)) {
    lapply(row_results(fit, training_table(fit, parent.frame(), "X")), padded, fit = fit)
  }
  total <- if (is.null(fit$deviation)) NA_real_ else sum(fit$deviation^2)
  result <- list(
    eig = cbind(added = total * fit$vexp, percent = 100 * fit$vexp, cumulative = 100 * fit$cvexp),
    ind = if (!is.null(rows)) lapply(rows, with_dimension_names),
    var = if (!is.null(fit$variable_correlation)) lapply(variable_results(fit), with_dimension_names),
    call = list(scale.unit = TRUE) # the variables' coordinates are correlations, so they get a circle
  )
  structure(result, class = c("pspca_factoextra", "PCA"))
}

row_results <- function(fit, table) {
  scores <- scores_of(fit, table, "X")
  contributions <- 100 * sweep(scores^2, 2L, colSums(scores^2, na.rm = TRUE), `/`)
  list(coord = scores, cos2 = `rownames<-`(row_cosines(fit, table), rownames(scores)), contrib = contributions)
}

# The share of each row's squared length that each component's direction, its row of `pattern`, adds to the earlier.
row_cosines <- function(fit, table) {
  observed <- observed_variables(fit)
  numbers <- completed_columns(table, fit, observed, "X")
  directions <- qr.Q(qr(t(fit$pattern[, observed, drop = FALSE]), tol = 0))
  cosines <- matrix(NA_real_, nrow(numbers), ncol(directions))
  for (block in row_blocks(numbers)) {
    Z <- standard_columns(fit, numbers[block, , drop = FALSE], observed)
    cosines[block, ] <- crossprod(Z, directions)^2 / colSums(Z^2)
  }
  cosines
}

variable_results <- function(fit) {
  correlation <- fit$variable_correlation
  added <- (correlation %*% solve(chol(fit$correlation)))^2
  list(coord = correlation, cor = correlation, cos2 = added, contrib = 100 * abs(shown_shares(fit)))
}

with_dimension_names <- function(values) {
  rows <- make.unique(names_or_positions(rownames(values), nrow(values)))
  `dimnames<-`(values, list(rows, paste0("Dim.", seq_len(ncol(values)))))
}

print.pspca_factoextra <- function(x, ...) {
  cat("A sparse PCA fit for factoextra's plots. The variance that each component adds:\n")
  print(x$eig, ...)
  invisible(x)
}
