# The formula interface: from a formula and its data to a matrix, for fitting and for new rows.

pspca.formula <- function(formula, data = NULL, subset, weights, na.action, ..., groups) { # nolint: object_name_linter.
  call <- stored_call(match.call(), "pspca")
  options <- unwrapped_options(list(...))
  if ("sample_weight" %in% names(options)) fail("With a formula, give the rows' weights as weights.")
  frame <- model_frame(call, formula, data, options, parent.frame())
  if (nrow(frame) < 2L && !is.null(attr(frame, "na.action"))) {
    fail("na.action leaves ", counted(nrow(frame), "complete row"), ", and a fit needs two. Use missing = \"em\".")
  }
  options$sample_weight <- stats::model.weights(frame)
  options$groups <- frame[["(groups)"]]
  if (!is.null(frame[["(cv)"]])) options$cv <- frame[["(cv)"]]
  if (is.list(options[["cv"]])) options$cv <- folds_in_frame(options[["cv"]], frame)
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
  if (is.list(data) && !is.object(data)) data <- as.data.frame(unwrapped(data), optional = TRUE)
  if (is.data.frame(data)) {
    return(unwrapped(as.data.frame(data)))
  }
  table <- as_table(data, what)
  if (is_sparse(table)) fail("A formula would make sparse ", what, " dense. Fit the matrix itself.")
  as.data.frame(table)
}

# The rows and variables that a call asks for. Its subset, weights and groups are looked up in the data, as in lm().
# The column "(row)" holds each row's position among those given, and the attribute "rows_given" their number.
model_frame <- function(call, formula, data, options, caller) {
  if (length(formula) > 2L) fail("The formula must have nothing on its left, as in ~ a + b or ~ . - id.")
  identifiers <- if (is.data.frame(data)) Filter(function(column) is_longer_than(column, 2^53 - 1), as.list(data))
  if (!is.null(data)) data <- as_frame(data, "data")
  request <- call[c(1L, which(names(call) %in% c("weights", "na.action")))]
  request[[1L]] <- quote(stats::model.frame)
  reserved <- c(all.vars(call[["weights"]]), all.vars(call[["groups"]]))
  request$formula <- with_unwrapped_variables(expanded_formula(formula, data, reserved), data)
  request$data <- data
  if (is.null(request[["na.action"]]) && !is.null(options[["missing"]])) request[["na.action"]] <- stats::na.pass
  if (is_fold_labels(options[["cv"]])) request$cv <- unwrapped_labels(options[["cv"]])
  home <- environment(request$formula)
  # The request holds the data, which an error would print in full.
  frame <- tryCatch({
    exact <- replace(as.list(data), names(identifiers), identifiers) # doubles would merge long identifiers
    request$subset <- unwrapped(eval(call[["subset"]], exact, home))
    request$groups <- unwrapped_labels(eval(call[["groups"]], exact, home))
    request$weights <- unwrapped(eval(call[["weights"]], data, home))
    request$row <- seq_len(NROW(eval(attr(stats::terms(request$formula), "variables")[[2L]], data, home)))
    eval(request, caller)
  }, error = function(condition) fail(conditionMessage(condition)))
  environment(attr(frame, "terms")) <- environment(formula) # a fit keeps no copy of a variable
  structure(frame, rows_given = length(request$row))
}

# The dot does not stand for `reserved` variables, and one that is taken away does not cost rows by its holes.
expanded_formula <- function(formula, data, reserved) {
  candidates <- data[setdiff(names(data), reserved)]
  # terms() warns of its own workings when a name is taken from a dot that does not hold it.
  terms <- suppressWarnings(stats::terms(formula, data = candidates, simplify = TRUE))
  if (length(labels(terms)) == 0L) fail("The formula names no variable.")
  expanded <- stats::formula(terms)
  unknown <- setdiff(all.vars(formula), c(".", names(data), all.vars(expanded), reserved))
  if ("." %in% all.vars(formula) && length(unknown) > 0L) {
    caution("The formula takes away ", columns_called(unknown), ", which data does not have.")
  }
  expanded
}

# Terms such as scale(x) must see plain numbers also where x is not in the data, but beside the formula.
with_unwrapped_variables <- function(formula, data) {
  home <- environment(formula)
  plain <- new.env(parent = if (is.null(home)) baseenv() else home)
  for (name in setdiff(all.vars(formula), names(data))) {
    value <- tryCatch(get(name, plain), error = function(condition) NULL)
    if (is_wrapped(value) || is.data.frame(value)) plain[[name]] <- unwrapped(value)
  }
  environment(formula) <- plain
  formula
}

# Folds as positions in the model frame. They may count all the rows given, or those that subset and na.action left.
folds_in_frame <- function(folds, frame) {
  given <- attr(frame, "rows_given")
  kept <- frame[["(row)"]]
  if (counts_rows_left(folds, kept)) {
    return(folds)
  }
  places <- split(seq_along(kept), factor(kept, seq_len(given)))
  folds <- lapply(folds, function(fold) {
    lapply(python_fold(fold, given), function(rows) unlist(places[rows + 1L], use.names = FALSE))
  })
  usable <- Filter(function(fold) all(lengths(fold) > 0L), folds)
  if (length(usable) == 0L) fail("subset and na.action leave no fold of cv with both training and test rows.")
  usable
}

# Folds that reach the last row left, and no further, were made for those rows. Shorter ones could mean either.
counts_rows_left <- function(folds, kept) {
  reach <- function(rows) if (is.logical(rows)) length(rows) else if (is.numeric(rows)) rows
  last <- max(0, rapply(folds, reach, how = "unlist"), na.rm = TRUE)
  if (last < length(kept) && !identical(kept[seq_len(last)], seq_len(last))) {
    caution(
      "The positions in cv are taken to count the ", length(kept), " rows that subset and na.action leave. To count ",
      "all rows of the data, give train and test as logical vectors with an entry for each."
    )
  }
  last <= length(kept)
}

# A column for each term, with no intercept. The attribute "assign" gives each column's term.
design_matrix <- function(terms, frame, what) {
  variables <- setdiff(names(frame), c("(weights)", "(groups)", "(cv)", "(row)"))
  frame <- unwrapped(frame)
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
  frame <- stats::model.frame(with_unwrapped_variables(fit$terms, data), data, na.action = stats::na.pass)
  numbers <- design_matrix(fit$terms, frame, what)
  computable <- vapply(labels(fit$terms), function(term) !any(all.vars(str2lang(term)) %in% absent), NA)
  numbers[, computable[attr(numbers, "assign")], drop = FALSE]
}
