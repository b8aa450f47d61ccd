# Numbers in other packages' classes, as plain ones. Base R would read the bits of bit64's integer64 as a tiny double,
# and vctrs's classes, such as hardhat's weights, refuse arithmetic.

is_integer64 <- function(value) {
  inherits(value, "integer64")
}

is_wrapped <- function(value) {
  is_integer64(value) || inherits(value, "haven_labelled") || (inherits(value, "vctrs_vctr") && is.numeric(value))
}

# Unwraps a vector or a matrix, or those in a list or a data frame. Anything else is returned as it is.
unwrapped <- function(value) {
  if (is.data.frame(value)) {
    for (j in which(vapply(value, function(column) is_wrapped(column) || is.data.frame(column), NA))) {
      value[[j]] <- unwrapped(value[[j]])
    }
    return(value)
  }
  if (is.list(value) && !is.object(value)) {
    return(replace(value, seq_along(value), lapply(value, unwrapped)))
  }
  if (!is_wrapped(value)) {
    return(value)
  }
  shape <- attributes(value)[intersect(c("dim", "dimnames", "names"), names(attributes(value)))]
  `attributes<-`(bare_values(value), shape)
}

bare_values <- function(value) {
  if (is_integer64(value)) {
    load_bit64()
    suppressWarnings(as.double(value)) # beyond 2^53 it rounds, as reading any number into a double does
  } else if (inherits(value, "haven_labelled")) {
    without_missing_codes(unclass(value))
  } else {
    tryCatch(as.double(value), error = function(condition) unclass(value)) # a class need not define the cast
  }
}

# readRDS() does not load the methods.
load_bit64 <- function() {
  if (!requireNamespace("bit64", quietly = TRUE)) {
    fail("Values of class integer64 need the R package bit64. Install it with: install.packages(\"bit64\")")
  }
}

# haven keeps SPSS's codes for missing answers among the values, and lists them in attributes.
without_missing_codes <- function(column) {
  values <- as.vector(column)
  codes <- values %in% attr(column, "na_values")
  range <- attr(column, "na_range")
  if (!is.null(range)) codes <- codes | (values >= range[1L] & values <= range[2L])
  replace(values, which(codes), NA)
}

# Whether `value` is an integer64 with an entry beyond `limit`.
is_longer_than <- function(value, limit) {
  is_integer64(value) && any(abs(unwrapped(value)) > limit, na.rm = TRUE)
}

# As unwrapped(), for values that only name things. Long identifiers become text, since doubles would merge them.
unwrapped_labels <- function(labels) {
  if (is_longer_than(labels, .Machine$integer.max)) {
    return(stats::setNames(as.character(labels), names(labels)))
  }
  plain <- unwrapped(labels)
  if (is_integer64(labels)) storage.mode(plain) <- "integer" # a double would be written as 1e+05
  plain
}
