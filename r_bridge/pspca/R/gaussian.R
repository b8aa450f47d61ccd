# What the Gaussian model of missing = "em" says of holes: their expected values, and the residuals that those hide.

# A model leaves each variable this share of its variance, so that none is infinitely sure.
least_noise <- 1e-6

# The model, with the inverse of its correlation matrix if it has one.
with_precision <- function(model) {
  if (!is.null(model$correlation)) {
    parts <- eigen(model$correlation, symmetric = TRUE)
    model$precision <- crossprod(t(parts$vectors) / sqrt(pmax(parts$values, least_noise)))
  }
  model
}

varying <- function(model) {
  !is.na(model$deviation) & model$deviation > 0
}

# The rows that have holes, in sets that have them in the same columns.
rows_by_pattern <- function(holes) {
  gapped <- which(rowSums(holes) > 0L)
  split(gapped, vapply(gapped, function(i) paste(which(holes[i, ]), collapse = " "), ""))
}

# Each hole becomes its conditional expectation, given the other values of its row. A wholly empty row stays as it is.
filled <- function(numbers, model) {
  model <- with_precision(model)
  holes <- is.na(numbers)
  holes[rowSums(!holes) == 0L, ] <- FALSE
  varies <- varying(model)
  Z <- (t(numbers) - model$mean) / model$deviation # a column for each row
  Z[!varies, ] <- 0
  for (rows in rows_by_pattern(sweep(holes, 2L, varies, `&`))) {
    unknown <- varies & holes[rows[1L], ]
    Z[unknown, rows] <- conditional_mean(model, unknown, Z[!unknown, rows, drop = FALSE])
  }
  numbers[holes] <- t(Z * model$deviation + model$mean)[holes]
  numbers
}

# Of the standardised variables in the mask `unknown`, for each column of `values` of the others.
conditional_mean <- function(model, unknown, values) {
  if (!is.null(model$precision)) {
    return(-hole_covariance(model, unknown) %*% (model$precision[unknown, !unknown, drop = FALSE] %*% values))
  }
  # Through the factors, so that nothing is as large as the variables squared.
  evidence <- model$loadings[, !unknown, drop = FALSE] %*% (values / model$noise[!unknown])
  crossprod(model$loadings[, unknown, drop = FALSE], factor_covariance(model, unknown) %*% evidence)
}

# Of the unknown variables, given the others.
hole_covariance <- function(model, unknown) {
  chol2inv(chol(model$precision[unknown, unknown, drop = FALSE]))
}

# Of the factors, given all variables but the unknown ones.
factor_covariance <- function(model, unknown) {
  weighted <- t(model$loadings[, !unknown, drop = FALSE]) / sqrt(model$noise[!unknown])
  chol2inv(chol(diag(ncol(weighted)) + crossprod(weighted)))
}

# The share of a complete row's expected squared residual that is left when each row's holes are filled.
residual_shares <- function(fit, holes) {
  model <- with_precision(fit$gaussian)
  varies <- varying(model)
  hidden_by <- if (is.null(model$precision)) hidden_by_factors(fit, model) else hidden_by_correlation(fit, model)
  offset <- (model$mean - fit$mean) / fit$scale # zero, unless the fit is not centred
  whole <- hidden_by(varies) + sum((offset - offset %*% fit$loadings %*% fit$pattern)^2)
  shares <- rep(1, nrow(holes))
  for (rows in rows_by_pattern(sweep(holes, 2L, varies, `&`))) {
    shares[rows] <- 1 - hidden_by(varies & holes[rows[1L], ]) / (whole + .Machine$double.xmin)
  }
  pmin(pmax(shares, least_noise), 1)
}

# Each of these two gives a function of a mask of holes: the expected squared residual that filling them removes.
hidden_by_correlation <- function(fit, model) {
  form <- tcrossprod((diag(length(fit$mean)) - fit$loadings %*% fit$pattern) * model$deviation / fit$scale)
  function(unknown) sum(hole_covariance(model, unknown) * form[unknown, unknown])
}

hidden_by_factors <- function(fit, model) {
  unit <- model$deviation / fit$scale
  squares <- 1 + rowSums(fit$loadings * (fit$loadings %*% tcrossprod(fit$pattern) - 2 * t(fit$pattern)))
  function(unknown) {
    errors <- t(t(model$loadings) * unit * unknown) # a row for each factor
    residuals <- errors - errors %*% fit$loadings %*% fit$pattern
    sum((model$noise * unit^2 * squares)[unknown]) + sum(factor_covariance(model, unknown) * tcrossprod(residuals))
  }
}
