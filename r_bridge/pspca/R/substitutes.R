# The unused variables that could replace a chosen one.

substitutes <- function(fit, X, variable, component = 1L, limit = 100L, sample_weight = fit$sample_weight) {
  fit <- up_to_date(fit)
  if (length(component) != 1L) fail("component must be one position or name.")
  component <- component_positions(fit, component, "component")
  variable <- chosen_variable(variable, fit, component)
  table <- if (is.null(fit$scores)) substitute_covariance(fit, X) else substitute_rows(fit, X)
  numbers <- training_columns(table, fit, seq_along(fit$feature_names), "X", allows_holes(fit$missing))
  options <- list(variable = variable - 1L, component = component - 1L, limit = plain_value(limit, "limit"))
  if (!is.null(sample_weight)) options$sample_weight <- python_weights(sample_weight, nrow(numbers))
  announce_first_call()
  found <- call_python("substitutes", fields = python_fields(fit), data = for_python(numbers), options = options)
  column <- found$column + 1L
  data.frame(name = fit$feature_names[column], share = found$share, column = column)
}

# With its rows in the order of the fit's variables.
substitute_covariance <- function(fit, S) {
  table <- as_covariance(as_table(as_moments(S)[["cov"]], "X"), "X")
  table[match_columns(table, fit, seq_along(fit$feature_names), "X"), , drop = FALSE]
}

# A formula's fit has only the rows that its subset and na.action kept.
substitute_rows <- function(fit, X) {
  table <- new_table(fit, X, "X")
  if (is.null(fit$terms)) {
    return(table)
  }
  fitted <- setdiff(rownames(fit$scores), names(fit[["na.action"]]))
  if (all(fitted %in% rownames(table))) table[fitted, , drop = FALSE] else table
}

# The position of `variable`, which must be one that the component uses.
chosen_variable <- function(variable, fit, component) {
  variable <- plain_value(variable, "variable")
  if (length(variable) != 1L) fail("variable must be one column name or position.")
  chosen <- fit$support[[component]]
  if (!is.character(variable)) variable <- check_positions(variable, length(fit$feature_names), "variable")
  position <- chosen[if (is.character(variable)) names(chosen) == variable else chosen == variable]
  if (length(position) > 1L) fail("The name ", listing(variable), " is repeated: give the variable's position.")
  if (length(position) == 0L) {
    name <- if (is.character(variable)) variable else fit$feature_names[variable]
    fail("Component ", component, " does not use ", listing(name), "; it uses ", listing(names(chosen), 10L), ".")
  }
  unname(position)
}

# The fields from which Python rebuilds its result.
python_fields <- function(fit) {
  fields <- unclass(fit)
  fields$support <- lapply(unname(fit$support), function(positions) positions - 1L)
  fields$feature_names <- enc2utf8(fit$feature_names)
  if (!is.null(fit$scores)) fields$scores <- fit$scores[0L, , drop = FALSE]  # Python asks only whether there are any
  fields$empty_columns <- fit$empty_columns - 1L
  fields[c("format_version", "call", "terms", "data_columns", "na.action", "sample_weight")] <- NULL
  lapply(Filter(Negate(is.null), fields), function(value) if (is.list(value)) value else unname(value))
}
