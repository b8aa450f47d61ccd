# Scores, fitted values and residuals, in R alone.

predict.pspca <- function(object, newdata, ...) {
  fit <- up_to_date(object)
  refuse_extras("predict", ...)
  if (missing(newdata)) {
    return(training_scores(fit, "Give predict() newdata."))
  }
  scores_of(fit, new_table(fit, newdata, "newdata"), "newdata")
}

fitted.pspca <- function(object, newdata, ...) {
  fit <- up_to_date(object)
  refuse_extras("fitted", ...)
  reconstruction(fit, if (missing(newdata)) training_scores(fit, "Give fitted() newdata.") else predict(fit, newdata))
}

residuals.pspca <- function(object, newdata, ...) {
  fit <- up_to_date(object)
  refuse_extras("residuals", ...)
  table <- if (missing(newdata)) training_table(fit, parent.frame(), "newdata") else new_table(fit, newdata, "newdata")
  numbers <- training_columns(table, fit, seq_along(fit$feature_names), "newdata", holes = TRUE)
  residuals <- unname(as.matrix(numbers)) - reconstruction(fit, scores_of(fit, table, "newdata"))
  if (missing(newdata)) replace(padded(fit, residuals), is.na(fit$scores[, 1L]), NA) else residuals
}

# A misspelt newdata would otherwise give the result for the training rows.
refuse_extras <- function(name, ...) {
  if (...length() > 0L) fail(name, "() takes only a fit and newdata.")
}

training_scores <- function(fit, advice) {
  if (is.null(fit$scores)) fail("A fit to a covariance matrix has no scores. ", advice)
  fit$scores
}

scores_of <- function(fit, table, what) {
  used <- setdiff(variables_in_use(fit), fit$empty_columns) # a given support may hold one, with loading 0
  weights <- fit$loadings[used, , drop = FALSE] / fit$scale[used]
  numbers <- completed_columns(table, fit, used, what)
  scores <- centred_product(numbers, fit$mean[used], weights)
  scores[!stats::complete.cases(scores), ] <- NA
  dimnames(scores) <- list(row_names(table), colnames(weights))
  scores
}

# The least-squares estimate of the data, in its own units. There is none of a column that was wholly empty.
reconstruction <- function(fit, scores) {
  t(t(scores %*% fit$pattern) * fit$scale + replace(fit$mean, fit$empty_columns, NA))
}

# (numbers - mean) %*% weights. Centring first keeps the digits that a large mean would cancel. The mostly empty
# columns of a sparse matrix are centred after the product instead, so that they stay sparse.
centred_product <- function(numbers, mean, weights) {
  full <- if (is_sparse(numbers)) diff(numbers@p) > nrow(numbers) / 2 else rep(TRUE, ncol(numbers))
  centred <- as.matrix(numbers[, full, drop = FALSE]) - rep(mean[full], each = nrow(numbers))
  scores <- centred %*% weights[full, , drop = FALSE]
  if (all(full)) {
    return(scores)
  }
  weights <- weights[!full, , drop = FALSE]
  scores + as.matrix(numbers[, !full, drop = FALSE] %*% weights) - rep(mean[!full] %*% weights, each = nrow(numbers))
}
