# From new rows to the numbers of a fit's variables. `what` is the argument's name, for messages.

new_table <- function(fit, data, what) {
  if (is.atomic(data) && length(data) > 0L && length(dim(data)) < 2L) {
    data <- t(unwrapped(data))  # X[i, ] drops a row to a vector
  }
  if (is.null(fit$terms)) as_table(data, what) else formula_columns(fit, data, what)
}

# A fit does not keep its data. This finds it again through the call, and makes sure that it is the same.
training_table <- function(fit, caller, what) {
  advice <- paste0("Give the data as ", what, ".")
  scores <- training_scores(fit, advice)
  if (is.null(fit$call)) fail("This fit lacks the call that names its data: an earlier release made it. ", advice)
  found <- tryCatch({
    table <- table_of_call(fit, caller)
    list(table = table, scores = padded(fit, scores_of(fit, table, what)))
  }, error = function(condition) NULL)
  fitted <- !is.na(scores)
  if (!identical(dim(found$scores), dim(scores)) || !isTRUE(all.equal(found$scores[fitted], scores[fitted]))) {
    fail("The data of this fit has changed, or is no longer to be found. ", advice)
  }
  found$table
}

table_of_call <- function(fit, caller) {
  call <- fit$call
  if (is.null(fit$terms)) {
    return(as_table(eval(call[["X"]], caller), "X"))
  }
  options <- lapply(as.list(call)[intersect(names(call), c("missing", "cv"))], eval, caller)
  frame <- model_frame(call, stats::formula(fit$terms), eval(call[["data"]], caller), options, caller)
  design_matrix(fit$terms, frame, "data")
}

matches_by_name <- function(table, fit) {
  fit$named && !is.null(colnames(table))
}

# A formula that left holes to its na.action scores incomplete rows as NA, as lm() and prcomp() do.
passes_holes <- function(fit) {
  allows_holes(fit$missing) || (!is.null(fit$terms) && is.null(fit$call[["missing"]]))
}

# The numbers in `table` for the fit's variables at positions `wanted`. Other columns are not read.
training_columns <- function(table, fit, wanted, what, holes = passes_holes(fit)) {
  columns <- match_columns(table, fit, wanted, what)
  as_numbers(table[, columns, drop = FALSE], fit$feature_names[wanted], what, holes)
}

match_columns <- function(table, fit, wanted, what) {
  if (!matches_by_name(table, fit)) {
    return(match_positions(table, fit, wanted, what))
  }
  needed <- fit$feature_names[wanted]
  names <- column_names(table)
  training <- which(names %in% fit$feature_names)
  if (identical(names[training], fit$feature_names)) {
    return(training[wanted])
  }
  found <- which(names %in% needed)
  if (identical(names[found], needed)) {
    return(found)
  }
  absent <- setdiff(needed, names)
  if (length(absent) > 0L) fail(what, " lacks ", columns_called(absent), ".")
  repeated <- intersect(needed, c(fit$feature_names[duplicated(fit$feature_names)], names[duplicated(names)]))
  if (length(repeated) > 0L) {
    fail("The name ", listing(repeated), " is repeated, so ", what, " must have the training columns, in their order.")
  }
  match(needed, names)
}

# Without names, a table holds all the training columns in their order, or else a panel in its order of entry.
match_positions <- function(table, fit, wanted, what) {
  if (is_bare_panel(table, fit) && all(wanted %in% fit$variables)) {
    return(match(wanted, fit$variables))
  }
  p <- length(fit$feature_names)
  if (ncol(table) != p) fail(what, " has ", counted(ncol(table), "column"), ", but the fit was made on ", p, ".")
  wanted
}

is_bare_panel <- function(table, fit) {
  fit$shared && ncol(table) == length(fit$variables) && ncol(table) < length(fit$feature_names)
}

# As training_columns(), with holes treated as the fit treated them: refused, left as NA, or filled.
completed_columns <- function(table, fit, wanted, what) {
  if (fit$missing != "em" || is.null(fit$gaussian)) {
    return(training_columns(table, fit, wanted, what))
  }
  present <- variables_at_hand(table, fit)
  if (length(present) == 0L || all(wanted %in% present)) {
    numbers <- training_columns(table, fit, wanted, what)
    if (!anyNA(numbers)) {
      return(numbers)
    }
  }
  numbers <- columns_at_hand(table, fit, what)
  gapped <- !stats::complete.cases(numbers[, wanted, drop = FALSE])
  numbers[gapped, ] <- filled(numbers[gapped, , drop = FALSE], fit$gaussian)
  numbers[, wanted, drop = FALSE]
}

# A column for each of the fit's variables, which is NA for those that are not at hand.
columns_at_hand <- function(table, fit, what) {
  present <- variables_at_hand(table, fit)
  numbers <- matrix(NA_real_, nrow(table), length(fit$feature_names))
  numbers[, present] <- as.matrix(training_columns(table, fit, present, what))
  numbers
}

# The variables that had values in the training data, and that `table` has a column for.
variables_at_hand <- function(table, fit) {
  observed <- observed_variables(fit)
  if (matches_by_name(table, fit)) {
    return(observed[fit$feature_names[observed] %in% column_names(table)])
  }
  if (is_bare_panel(table, fit)) intersect(observed, fit$variables) else observed
}
