# Fitting, and the result.

pspca <- function(X, ...) {
  named_formula <- missing(X) && "formula" %in% names(match.call())
  if (named_formula) UseMethod("pspca", ~ .) else UseMethod("pspca")
}

pspca.default <- function(X, n_components = NULL, alpha = 0.95, method = "pspca", center = TRUE, scale = FALSE, ...) {
  call <- stored_call(match.call(), "pspca")
  options <- list(n_components = n_components, alpha = alpha, method = method, center = center, scale = scale)
  options <- with_further_options(options, list(...))
  table <- as_table(if (missing(X)) options[["X"]] else X, "X") # prcomp's x arrives among the options
  options[["X"]] <- NULL
  fit <- new_pspca(search_in_python("spca", table, "X", options), table, options)
  fit$call <- call
  fit
}

pspca_cov <- function(S, n_components = NULL, alpha = 0.95, method = "pspca", scale = FALSE, ..., mean = NULL,
                      n_samples = NULL) {
  call <- stored_call(match.call(), "pspca_cov")
  options <- list(n_components = n_components, alpha = alpha, method = method, scale = scale)
  options <- with_further_options(options, list(...))
  moments <- as_moments(S)
  table <- as_covariance(as_table(moments[["cov"]], "S"), "S")
  options$mean <- as_mean(if (is.null(mean)) moments[["center"]] else unwrapped(mean), table)
  options$n_samples <- if (is.null(n_samples)) rows_behind(moments) else n_samples
  fit <- new_pspca(search_in_python("spca_cov", table, "S", options), table, options)
  # n.obs counts rows whatever their weights, so it does not say how many they are worth.
  if (is.null(n_samples)) fit[c("n_samples", "effective_samples")] <- list(moments[["n.obs"]], NULL)
  fit$call <- call
  fit
}

search_in_python <- function(name, table, what, options) {
  names <- column_names(table)
  options <- python_options(options, names, nrow(table))
  numbers <- as_numbers(table, names, what, holes = allows_holes(options[["missing"]]))
  if (what == "X") warn_if_covariance(numbers)
  if (!isFALSE(options[["progress"]])) announce_first_call()
  call_python(name, data = for_python(numbers), names = enc2utf8(names), options = options, rows = row_names(table))
}

# Python's fields, with R's names and positions.
new_pspca <- function(fit, table, options) {
  variables <- column_names(table)
  components <- component_names(names(options[["support"]]), length(fit$vexp))
  fit$feature_names <- variables
  fit$named <- !is.null(colnames(table))
  fit$support <- lapply(fit$support, named_positions, variables)
  fit$empty_columns <- named_positions(as.integer(fit$empty_columns), variables)
  by_variable <- c("loadings", "contributions", "variable_correlation", "target_correlation")
  fit <- labelled(fit, by_variable, variables, components)
  fit <- labelled(fit, "pattern", components, variables)
  fit <- labelled(fit, "correlation", components, components)
  if (anyNA(fit$scores)) fit$scores[is.na(fit$scores)] <- NA # not Python's NaN
  fit <- labelled(fit, "scores", row_names(table), components)
  fit <- labelled(fit, c("mean", "scale", "deviation", "observed"), variables)
  by_component <- c(
    "support", "cardinality", "vexp", "cvexp", "pc_vexp", "rcvexp", "retained", "pc_correlation", "alpha", "held_out",
    "score_deviation"
  )
  fit <- labelled(fit, by_component, components)
  fit <- labelled(fit, "scree", paste0("PC", seq_along(fit$scree)))
  if (!is.null(options[["sample_weight"]])) fit$sample_weight <- as.double(options[["sample_weight"]])
  fit$format_version <- format_version
  up_to_date(structure(fit, class = "pspca"))
}

component_names <- function(given, k) {
  names <- paste0("SPC", seq_len(k))
  named <- which(nzchar(utils::head(given, k)))
  replace(names, named, given[named])
}

# Gives names to those of the fields that are not NULL: to vectors with `rows` alone, and to matrices with both.
labelled <- function(result, fields, rows, columns = NULL) {
  for (field in fields[!vapply(result[fields], is.null, NA)]) {
    if (is.null(columns)) names(result[[field]]) <- rows else dimnames(result[[field]]) <- list(rows, columns)
  }
  result
}

# Python's 0-based indices as R's positions, named after their variables.
named_positions <- function(indices, variables) {
  stats::setNames(indices + 1L, variables[indices + 1L])
}

# The call as update() repeats it: of the exported function, and with one name for each option.
stored_call <- function(call, name) {
  call[[1L]] <- call("::", quote(pspca), as.name(name))
  with_own_names(call)
}

update.pspca <- function(object, formula, ..., evaluate = TRUE) {
  check_format(object)
  require_fields(object, "call", "update()")
  call <- as.list(object$call)
  if (!missing(formula)) {
    if (is.null(object$terms)) fail("This fit has no formula to update. Give the arguments to change by name.")
    call$formula <- stats::update(stats::formula(object$terms), formula)
  }
  changes <- with_own_names(match.call(expand.dots = FALSE)$...)
  if (missing(formula) && !is.null(object$terms) && "groups" %in% intersect(names(call), names(changes))) {
    call$formula <- stats::formula(object$terms) # or the dot would take in the former groups
  }
  if (sum(nzchar(names(changes))) < length(changes)) fail("The arguments to change must be named.")
  call <- as.call(utils::modifyList(call, as.list(changes)))
  if (evaluate) eval(call, parent.frame()) else call
}
