# A covariance matrix as input, and its means.

# A list as cov.wt() gives it, with `cov` and perhaps `center` and `n.obs`.
as_moments <- function(S) {
  if (!is.list(S) || is.data.frame(S)) {
    return(list(cov = S))
  }
  if (is.null(S[["cov"]])) fail("S is a list, so it must have the entry cov, as the result of cov.wt() does.")
  lapply(S, unwrapped)
}

# The list's n.obs, unless it only stands for an unknown number, as NA or 0 does.
rows_behind <- function(moments) {
  rows <- moments[["n.obs"]]
  if (is.numeric(rows) && isTRUE(is.finite(rows) & rows >= 2)) rows
}

# A square table whose column names are also the names of its rows.
as_covariance <- function(table, what) {
  if (nrow(table) != ncol(table)) {
    fail(what, " must be a square covariance or correlation matrix; it is ", nrow(table), " x ", ncol(table), ".")
  }
  if (is_sparse(table)) table <- as.matrix(table)
  rows <- row_names(table)
  if (is.null(colnames(table))) colnames(table) <- rows
  if (setequal(rows, colnames(table)) && !identical(rows, colnames(table))) {
    fail("The rows and the columns of ", what, " name the same variables in different orders.")
  }
  table
}

# One mean for each column of `table`, in their order.
as_mean <- function(mean, table) {
  if (is.null(mean) || identical(mean, 0)) { # cov.wt(center = FALSE) gives a single 0
    return(NULL)
  }
  if (!is.numeric(mean) || length(mean) != ncol(table) || !all(is.finite(mean))) {
    fail("mean must hold a finite number for each of the ", ncol(table), " variables.")
  }
  in_order(mean, colnames(table))
}

in_order <- function(mean, variables) {
  if (is.null(names(mean)) || is.null(variables) || identical(names(mean), variables)) {
    return(as.vector(mean))
  }
  absent <- setdiff(variables, names(mean))
  if (length(absent) > 0L) fail("mean has names, but none for ", columns_called(absent), ".")
  as.vector(mean[variables])
}

warn_if_covariance <- function(numbers) {
  if (nrow(numbers) != ncol(numbers) || nrow(numbers) < 2L) {
    return(invisible(NULL))
  }
  symmetric <- if (is_sparse(numbers)) Matrix::isSymmetric(numbers) else isSymmetric(numbers, tol = 1e-6)
  diagonal <- if (is_sparse(numbers)) Matrix::diag(numbers) else diag(numbers)
  if (symmetric && isTRUE(all(diagonal > 0))) {
    caution(
      "X is square and symmetric, like a covariance or correlation matrix, but its rows were fitted as observations. ",
      "For such a matrix, use pspca_cov()."
    )
  }
}
