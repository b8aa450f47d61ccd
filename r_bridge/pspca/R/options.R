# From R's arguments to Python's: positions become 0-based here, and Python checks everything else.

# prcomp's names for arguments, and rank as prcomp takes it by partial matching.
prcomp_options <- c(x = "X", scale. = "scale", rank. = "n_components", rank = "n_components")

# A call or a list of options, with prcomp's names replaced.
with_own_names <- function(arguments) {
  given <- names(arguments)
  foreign <- which(given %in% names(prcomp_options))
  for (i in foreign) {
    own <- prcomp_options[[given[i]]]
    if (own %in% names(arguments)) fail(given[i], " and ", own, " are the same option: give one of them.")
    names(arguments)[i] <- own
  }
  arguments
}

# The options with arguments of their own, and those from `...`, where prcomp's may replace a default.
with_further_options <- function(options, further) {
  further <- with_own_names(further)
  further[["retx"]] <- NULL # prcomp's request for scores, which a fit always has
  unwrapped_options(c(options[!names(options) %in% names(further)], further))
}

unwrapped_options <- function(options) {
  if (is_fold_labels(options[["cv"]])) options$cv <- unwrapped_labels(options[["cv"]])
  if (!is.null(options[["groups"]])) options$groups <- unwrapped_labels(options[["groups"]])
  unwrapped(options)
}

python_options <- function(options, names, n) {
  given <- names(options)
  if (!all(nzchar(given))) fail("Options after the first arguments must be named.")
  if (anyDuplicated(given)) fail(given[duplicated(given)][1L], " is given twice.")
  if ("feature_names" %in% given) fail("feature_names is not an option in R: set the column names of the data.")
  options <- Filter(Negate(is.null), options)
  if ("layer" %in% names(options)) {
    fail(
      "layer is not an option in R. Give the assay or layer matrix itself, with cells as rows, such as ",
      "Matrix::t(assay(sce, \"logcounts\")), or Matrix::t(LayerData(seurat, layer = \"data\"))."
    )
  }
  if (isTRUE(options[["shared"]]) && is.vector(options[["support"]]) && !is.list(options[["support"]])) {
    options$support <- list(options$support) # the panel
  }
  converted <- Map(function(value, option) {
    switch(option,
      include = ,
      exclude = python_variables(value, names, option),
      support = python_support(value, names),
      cv = python_folds(value, n),
      groups = python_labels(value, n, option),
      sample_weight = python_weights(value, n),
      center = ,
      scale = python_switch(value, length(names), option),
      missing = check_choice(value, c("raise", "drop", "em"), option),
      plain_value(value, option)
    )
  }, options, names(options))
  for (option in c("include", "exclude", "support")) warn_of_numeric_names(options[[option]], names, option)
  converted
}

plain_value <- function(value, option) {
  value <- if (is.factor(value)) as.character(value) else unwrapped(value)
  if (!is.numeric(value) && !is.logical(value) && !is.character(value)) {
    fail(option, " must be a number, a string, TRUE or FALSE, or a vector of them; it is a ", class(value)[1L], ".")
  }
  if (anyNA(value)) fail(option, " must not be NA.")
  if (is.character(value)) enc2utf8(as.vector(value)) else as.vector(value)
}

# prcomp also takes a number for each column.
python_switch <- function(value, p, option) {
  if (is.numeric(value) && length(value) == p) {
    fail(
      option, " must be TRUE or FALSE. To apply values of your own, fit scale(X, center, scale) with center = FALSE ",
      "and scale = FALSE."
    )
  }
  plain_value(value, option)
}

# A list with one name or 0-based position to a variable: as a list it stays a sequence even with one entry.
python_variables <- function(variables, names, option) {
  if (is.list(variables)) {
    return(do.call(c, c(list(list()), lapply(unname(variables), python_variables, names, option))))
  }
  if (is.logical(variables) && is_permutation(names(variables), names)) variables <- variables[names]
  variables <- plain_value(variables, option)
  if (is.character(variables)) {
    return(as.list(variables))
  }
  if (is.logical(variables)) variables <- masked_positions(variables, length(names), option, "columns")
  as.list(check_positions(variables, length(names), option) - 1L)
}

# Numbers are always positions. This says so where one is also the name of another column, such as a year.
warn_of_numeric_names <- function(variables, names, option) {
  numbers <- rapply(list(variables), as.vector, c("integer", "numeric"), how = "unlist")
  ambiguous <- numbers[as.character(numbers) %in% names & names[numbers] != as.character(numbers)]
  if (length(ambiguous) > 0L) {
    position <- ambiguous[[1L]]
    caution(
      option, " holds ", position, ", which is taken as a position: ", columns_called(names[position]),
      ". For the column named ", position, ", give it as a string: \"", position, "\"."
    )
  }
}

python_support <- function(support, names) {
  if (!is.list(support)) fail("support must be a list with the variables of each component, such as list(1:2, 4).")
  components <- component_names(names(support), length(support))
  if (anyDuplicated(components)) fail("support names two components ", listing(components[duplicated(components)]), ".")
  lapply(unname(support), function(block) if (!is.null(block)) python_variables(block, names, "support"))
}

is_permutation <- function(given, names) {
  length(given) == length(names) && !anyDuplicated(names) && setequal(given, names)
}

masked_positions <- function(mask, count, option, things) {
  if (length(mask) != count || anyNA(mask)) {
    fail("As a logical vector, ", option, " needs TRUE or FALSE for each of the ", count, " ", things, ".")
  }
  which(mask)
}

python_weights <- function(weights, n) {
  weights <- unwrapped(weights)
  if (!is.numeric(weights) && !is.logical(weights)) fail("The weights must be numbers, not a ", class(weights)[1L], ".")
  if (length(weights) != n) fail("There must be a weight for each of the ", n, " rows, not ", length(weights), ".")
  wrong <- which(!is.finite(weights) | weights < 0)[1L]
  if (!is.na(wrong)) fail("The weights must be finite and not negative, but row ", wrong, " has ", weights[wrong], ".")
  as.double(weights)
}

is_fold_labels <- function(cv) {
  is.atomic(cv) && length(cv) > 1L
}

# A label of any class for each row, as whole numbers.
python_labels <- function(labels, n, option) {
  if (!is.atomic(labels) || NCOL(labels) > 1L) {
    fail(option, " must be a vector, not a ", class(labels)[1L], ". To combine several, use interaction().")
  }
  if (length(labels) != n) fail(option, " needs a label for each of the ", n, " rows; it has ", length(labels), ".")
  absent <- which(is.na(labels))[1L]
  if (!is.na(absent)) fail(option, " needs a label for each of the ", n, " rows, but row ", absent, " has NA.")
  values <- as.vector(labels)
  match(values, unique(values))
}

# A number of folds, a label for each row, or a list with the 0-based training and test rows of each fold.
python_folds <- function(cv, n) {
  if (is_fold_labels(cv)) {
    labels <- python_labels(cv, n, "cv")
    if (max(labels) < 2L) fail("As fold labels, cv needs at least two different labels.")
    return(labels)
  }
  if (is.list(cv)) lapply(unname(cv), python_fold, n) else plain_value(cv, "cv")
}

python_fold <- function(fold, n) {
  if (!is.list(fold) || length(fold) != 2L) {
    fail("As a list, cv needs a pair of row positions for each fold, such as list(train = 1:30, test = 31:40).")
  }
  if (setequal(names(fold), c("train", "test"))) fold <- fold[c("train", "test")]
  fold <- lapply(unname(fold), function(rows) {
    if (is.logical(rows)) masked_positions(rows, n, "cv", "rows") else check_positions(rows, n, "cv")
  })
  both <- intersect(fold[[1L]], fold[[2L]])
  if (length(both) > 0L) fail("cv has row ", both[1L], " among both the training and the test rows of a fold.")
  lapply(fold, function(rows) unname(rows) - 1L)
}

check_choice <- function(value, choices, option) {
  if (length(value) != 1L || !value %in% choices) fail(option, " must be one of ", listing(choices, Inf), ".")
  as.character(value)
}

check_labels <- function(labels, count, option) {
  if (length(labels) != count) fail(option, " must have ", count, " entries; it has ", length(labels), ".")
  as.character(unwrapped_labels(labels))
}

check_flag <- function(value, option) {
  if (!isTRUE(value) && !isFALSE(value)) fail(option, " must be TRUE or FALSE.")
  value
}

check_count <- function(value, option) {
  value <- unwrapped(value)
  if (!is.numeric(value) || length(value) != 1L || !isTRUE(value >= 1)) fail(option, " must be a number, at least 1.")
  value
}

# The positions of components that are given by position or name.
component_positions <- function(fit, components, option) {
  names <- colnames(fit$loadings)
  if (is.character(components) && all(components %in% names)) components <- match(components, names)
  check_positions(components, length(names), option)
}

check_positions <- function(positions, most, option) {
  positions <- unwrapped(positions)
  wrong <- if (is.numeric(positions)) positions[!positions %in% seq_len(most)] else positions
  if (length(wrong) > 0L) {
    fail(option, " takes positions from 1 to ", most, ", not ", deparse(as.vector(wrong[1L]), control = NULL), ".")
  }
  as.integer(positions)
}
