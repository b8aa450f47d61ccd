# The formula interface: from a formula and its data to a matrix, for fitting and for new rows.

pspca.formula <- function(formula, data = NULL, subset, weights, na.action, ...) { # nolint: object_name_linter.
  call <- stored_call(match.call(), "pspca")
  options <- list(...)
  if ("sample_weight" %in% names(options)) fail("With a formula, give the rows' weights as weights.")
  frame <- model_frame(call, formula, data, options, parent.frame())
  if (nrow(frame) < 2L && !is.null(attr(frame, "na.action"))) {
    fail("na.action leaves ", counted(nrow(frame), "complete row"), ", and a fit needs two. Use missing = \"em\".")
  }
  options$sample_weight <- stats::model.weights(frame)
  if (!is.null(frame[["(cv)"]])) options$cv <- frame[["(cv)"]]
  terms <- attr(frame, "terms")
  numbers <- design_matrix(terms, frame, "data") # nolint: object_usage_linter. It is used in the quoted call.
  fit <- do.call(pspca.default, c(quote(numbers), options))
  fit$call <- call
  fit$terms <- terms
  fit$data_columns <- if (is.null(data)) all.vars(terms) else intersect(all.vars(terms), colnames(data))
  fit[["na.action"]] <- attr(frame, "na.action")
  fit$scores <- padded(fit, fit$scores)
  fit
}

# With na.exclude, a result for the fitted rows gains a row of NA for each of the others.
padded <- function(fit, values) {
  stats::napredict(fit[["na.action"]], values)
}

as_frame <- function(data, what) {
  if (is.list(data) && !is.object(data)) data <- as.data.frame(data, optional = TRUE)
  if (is.data.frame(data)) {
    return(without_missing_codes(as.data.frame(data)))
  }
  table <- as_table(data, what)
  if (is_sparse(table)) fail("A formula would make sparse ", what, " dense. Fit the matrix itself.")
  as.data.frame(table)
}

# The rows and variables that a call asks for. Its subset and weights are looked up in the data, as in lm().
model_frame <- function(call, formula, data, options, caller) {
  if (length(formula) > 2L) fail("The formula must have nothing on its left, as in ~ a + b or ~ . - id.")
  if (!is.null(data)) data <- as_frame(data, "data")
  # The dot does not stand for the weights, and a variable that is taken away does not cost rows by its holes.
  candidates <- data[setdiff(names(data), all.vars(call[["weights"]]))]
  terms <- stats::terms(formula, data = candidates, simplify = TRUE)
  if (length(labels(terms)) == 0L) fail("The formula names no variable.")
  request <- call[c(1L, which(names(call) %in% c("subset", "weights", "na.action")))]
  request[[1L]] <- quote(stats::model.frame)
  request$formula <- stats::formula(terms)
  request$data <- data
  if (is.null(request[["na.action"]]) && !is.null(options[["missing"]])) request[["na.action"]] <- stats::na.pass
  if (is_fold_labels(options[["cv"]])) request$cv <- options[["cv"]]
  # The request holds the data, which an error would print in full.
  tryCatch(eval(request, caller), error = function(condition) fail(conditionMessage(condition)))
}

# A column for each term, with no intercept. The attribute "assign" gives each column's term.
design_matrix <- function(terms, frame, what) {
  variables <- setdiff(names(frame), c("(weights)", "(cv)"))
  check_frame(frame[variables], variables, what)
  frame[variables] <- lapply(frame[variables], function(column) column + 0) # a logical would become two columns
  attr(terms, "intercept") <- 0L
  numbers <- stats::model.matrix(terms, frame)
  colnames(numbers) <- sub("^`([^`]*)`$", "\\1", colnames(numbers))
  numbers
}

# The columns of the fit that can be computed from `data`.
formula_columns <- function(fit, data, what) {
  data <- as_frame(data, what)
  absent <- setdiff(fit$data_columns, names(data))
  data[absent] <- rep(list(rep(NA_real_, nrow(data))), length(absent))
  numbers <- design_matrix(fit$terms, stats::model.frame(fit$terms, data, na.action = stats::na.pass), what)
  computable <- vapply(labels(fit$terms), function(term) !any(all.vars(str2lang(term)) %in% absent), NA)
  numbers[, computable[attr(numbers, "assign")], drop = FALSE]
}
