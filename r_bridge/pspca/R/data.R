# From what users hold to a double matrix or dgCMatrix. `what` is the argument's name, for messages.

is_sparse <- function(X) {
  isS4(X) && methods::is(X, "sparseMatrix")
}

# A matrix, a dgCMatrix, or a data frame with one vector to a column; its values are not yet checked.
as_table <- function(X, what) {
  if (is_sparse(X)) {
    return(methods::as(methods::as(methods::as(X, "CsparseMatrix"), "generalMatrix"), "dMatrix"))
  }
  if (is.data.frame(X)) {
    return(spread_matrix_columns(unwrapped(as.data.frame(X))))
  }
  if (isS4(X) && length(dim(X)) == 2L) {
    return(as_table(from_s4(X), what))
  }
  if (inherits(X, "zoo") && is.matrix(X)) {
    return(from_series(X))
  }
  if (!is.matrix(X)) refuse_table(X, what)
  unwrapped(X)
}

refuse_table <- function(X, what) {
  if (is.character(X) && length(X) == 1L) {
    fail(what, " must be a matrix or a data frame, not a string. Read the file first, with read.csv() for instance.")
  }
  found <- paste0(max(1L, length(dim(X))), "-D object of class ", class(X)[1L])
  fail(what, " must be a matrix or a data frame, with one row to an observation; it is a ", found, ".")
}

# A dense Matrix, or one of Bioconductor's tables.
from_s4 <- function(X) {
  if (methods::is(X, "DataFrame")) {
    return(as.data.frame(X, optional = TRUE))
  }
  if (methods::is(X, "DelayedMatrix") && DelayedArray::is_sparse(X)) {
    return(methods::as(X, "dgCMatrix"))
  }
  if (is.matrix(X)) {
    return(matrix(as.vector(X), nrow(X), dimnames = dimnames(X)))
  }
  tryCatch(as.matrix(X), error = function(condition) {
    fail("An object of class ", class(X)[1L], " cannot be read as a matrix. Take the matrix of numbers out of it.")
  })
}

# A zoo or xts series, with its times as row names.
from_series <- function(X) {
  loadNamespace(if (inherits(X, "xts")) "xts" else "zoo") # readRDS() does not load the method for time()
  values <- unwrapped(zoo::coredata(X))
  matrix(values, nrow(X), ncol(X), dimnames = list(as.character(stats::time(X)), colnames(X)))
}

spread_matrix_columns <- function(frame) {
  if (!any(vapply(frame, function(column) length(dim(column)) > 1L, NA))) {
    return(frame)
  }
  # data.frame() splits a matrix into columns unless it is marked with I().
  columns <- lapply(frame, function(column) if (is.matrix(column)) unclass(column) else column)
  spread <- do.call(data.frame, c(columns, check.names = FALSE))
  if (.row_names_info(frame) > 0L) rownames(spread) <- rownames(frame)
  spread
}

# Columns with no name are V1, V2, ... by position, so that every message can name its column.
column_names <- function(table) {
  names <- colnames(table)
  if (is.null(names)) names <- character(ncol(table))
  blank <- is.na(names) | !nzchar(names)
  replace(names, blank, paste0("V", which(blank)))
}

row_names <- function(table) {
  if (!is.data.frame(table) || .row_names_info(table) > 0L) rownames(table)
}

# The table's numbers, with no dimnames. `names` are its column names, and `holes` lets missing values through.
as_numbers <- function(table, names, what, holes = FALSE) {
  if (is.data.frame(table)) {
    check_frame(table, names, what)
    table <- matrix(as.double(unlist(lapply(table, as.double), use.names = FALSE)), nrow(table), ncol(table))
  } else if (!is_sparse(table)) {
    if (!is.numeric(table) && !is.logical(table)) {
      fail(what, " must hold real numbers; it is a ", if (is.object(table)) class(table)[1L] else typeof(table),
           " matrix.")
    }
    attributes(table) <- list(dim = dim(table))
    storage.mode(table) <- "double"
  }
  check_finite(table, names, what, holes)
  table
}

allows_holes <- function(missing) {
  isTRUE(missing %in% c("drop", "em"))
}

check_frame <- function(frame, names, what) {
  # Split at its decimal commas, a line of a semicolon file can leave a number in the only column, the rest as its name.
  if (ncol(frame) == 1L && any(grepl("[;\t]", row_names(frame), useBytes = TRUE))) {
    fail(what, " has the single ", columns_called(names), " and row names that hold separators. ", separator_advice)
  }
  other <- which(!vapply(frame, function(column) is.numeric(column) || is.logical(column), NA))
  if (length(other) > 0L) {
    first <- frame[[other[1L]]]
    fail(
      what, " must hold real numbers, unlike ", columns_called(names[other]), ". ",
      listing(names[other[1L]]), " is of class ", class(first)[1L], text_advice(first, length(other) == ncol(frame))
    )
  }
}

separator_advice <- "If the file has semicolons or tabs, read it with read.csv2() or read.delim(), or give sep."

# What the first entry that is not a number says about how a file was read.
text_advice <- function(column, all_columns) {
  if (is.ordered(column)) {
    return(". To analyse ordered answers by their codes 1, 2, ..., convert them with as.integer() or data.matrix().")
  }
  general <- "Drop or convert such columns; identifiers belong in the row names."
  text <- if (is.character(column) || is.factor(column)) iconv(enc2utf8(as.character(column)), "UTF-8", "UTF-8", "?")
  is_number <- !is.na(suppressWarnings(as.double(text)))
  row <- which(!is_number & !is.na(text) & nzchar(text))[1L]
  if (is.na(row)) {
    return(paste0(". ", general))
  }
  advice <- if (grepl("[;\t]", text[row])) {
    separator_advice
  } else if (grepl("^[-+ ]*[0-9.]*,[0-9]", text[row])) {
    "For decimal commas, read the file with dec = \",\"; remove thousands separators."
  } else if (!any(is_number)) {
    general
  } else if (all_columns && row < which(is_number)[1L]) {
    "If the file has a title above its header, read it with skip."
  } else {
    "Correct or remove that entry."
  }
  paste0(" and holds ", listing(substr(text[row], 1L, 40L)), " in row ", row, ". ", advice)
}

check_finite <- function(numbers, names, what, holes) {
  values <- if (is_sparse(numbers)) numbers@x else numbers
  if (length(values) == 0L || all(is.finite(c(min(values), max(values))))) {
    return(invisible(NULL))
  }
  entries <- which(if (holes) is.infinite(values) else !is.finite(values))
  if (length(entries) == 0L) {
    return(invisible(NULL))
  }
  if (is_sparse(numbers)) {
    where <- cbind(numbers@i[entries] + 1L, findInterval(entries - 1L, numbers@p))
  } else {
    where <- arrayInd(entries, dim(values))
  }
  place <- paste0(" values in ", columns_called(names[unique(where[, 2L])]), ", first in row ", min(where[, 1L]), ". ")
  if (!anyNA(values[entries])) fail(what, " has infinite", place, "Correct them, or make them NA.")
  if (what == "S") fail(what, " has missing or infinite", place, "Give pspca() the data, with missing = \"em\".")
  fail(what, " has missing or infinite", place, gap_advice(where, dim(numbers), names))
}

# `where` holds the row and column of each gap.
gap_advice <- function(where, size, names) {
  empty_rows <- which(tabulate(where[, 1L], size[1L]) == size[2L])
  empty_columns <- which(tabulate(where[, 2L], size[2L]) == size[1L])
  if (min(size) > 1L && length(empty_columns) > 0L) {
    paste0("There is no number in ", columns_called(names[empty_columns]), ", as after a trailing separator: drop it.")
  } else if (min(size) > 1L && length(empty_rows) > 0L) {
    paste0("Row ", empty_rows[1L], " is empty: drop empty rows.")
  } else {
    "Fit with missing = \"drop\" to leave such rows out, or with missing = \"em\" to use every value that is there."
  }
}

# What Python needs of checked numbers: the matrix, or the three slots of a dgCMatrix.
for_python <- function(numbers) {
  # R's NA is a NaN of the kind that makes NumPy warn.
  quiet <- function(values) if (anyNA(values)) replace(values, is.na(values), NaN) else values
  if (!is_sparse(numbers)) {
    return(quiet(numbers))
  }
  list(data = quiet(numbers@x), indices = numbers@i, indptr = numbers@p, shape = numbers@Dim)
}
