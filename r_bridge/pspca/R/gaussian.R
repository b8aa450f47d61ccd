# Filling holes from the Gaussian model that missing = "em" estimated.

# Each hole becomes its conditional expectation, given the other values of its row. A wholly empty row stays as it is.
filled <- function(numbers, model) {
  holes <- is.na(numbers)
  holes[rowSums(!holes) == 0L, ] <- FALSE
  varies <- !is.na(model$deviation) & model$deviation > 0
  Z <- (t(numbers) - model$mean) / model$deviation # a column for each row
  Z[!varies, ] <- 0
  patterns <- apply(holes, 1L, function(row) paste(which(row), collapse = " "))
  for (rows in split(which(nzchar(patterns)), patterns[nzchar(patterns)])) {
    unknown <- which(varies & holes[rows[1L], ])
    known <- which(varies & !holes[rows[1L], ])
    Z[unknown, rows] <- conditional_mean(model, unknown, known, Z[known, rows, drop = FALSE])
  }
  numbers[holes] <- t(Z * model$deviation + model$mean)[holes]
  numbers
}

# Of the standardised variables `unknown`, for each column of `values` of the variables `known`.
conditional_mean <- function(model, unknown, known, values) {
  if (length(known) == 0L) {
    return(0)
  }
  if (!is.null(model$correlation)) {
    coefficients <- qr.coef(qr(model$correlation[known, known, drop = FALSE], tol = 1e-12), values)
    coefficients[is.na(coefficients)] <- 0 # of variables that others determine
    return(model$correlation[unknown, known, drop = FALSE] %*% coefficients)
  }
  # Through the factors, so that nothing is as large as the variables squared.
  loadings <- model$loadings[, known, drop = FALSE]
  weighted <- sweep(loadings, 2L, model$noise[known], `/`)
  factors <- solve(diag(nrow(loadings)) + tcrossprod(weighted, loadings), weighted %*% values, tol = 0)
  crossprod(model$loadings[, unknown, drop = FALSE], factors)
}
