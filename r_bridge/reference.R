# The R half of _reference.py. Each function returns a flat list of plain vectors.

# Runs one of the functions below, and returns its error or warnings as data, so that nothing is printed.
attempt <- function(name, ...) {
  warnings <- character()
  keep <- function(condition) {
    warnings <<- c(warnings, conditionMessage(condition))
    invokeRestart("muffleWarning")
  }
  tryCatch({
    value <- withCallingHandlers(get(name)(...), warning = keep)
    c(value, list(warnings = warnings))
  }, error = function(condition) list(error = conditionMessage(condition)))
}

run_spca <- function(x, fast, ...) {
  spca <- spca::spca
  # Releases after 1.1.1 say "weights" for "loadings", in the arguments and in the result.
  power <- if ("pm_weights" %in% names(formals(spca))) "pm_weights" else "pm_loading"
  arguments <- list(quote(x), ..., center_data = FALSE, scale_data = FALSE, pm_varsel = fast)
  arguments[[power]] <- fast
  started <- Sys.time()
  fit <- do.call(spca, arguments)
  seconds <- as.double(Sys.time() - started, units = "secs")
  fit <- unclass(fit)
  loadings <- fit[[if ("weights" %in% names(fit)) "weights" else "loadings"]]
  list(loadings = as.double(loadings), vexp = as.double(fit[["vexp"]]), seconds = seconds)
}

run_regsubsets <- function(x, y, max_size, method) {
  colnames(x) <- seq_len(ncol(x))
  search <- leaps::regsubsets(x, y, nvmax = max_size, method = method, intercept = FALSE, really.big = TRUE)
  best <- summary(search)
  list(chosen = as.double(best$which[, colnames(x)]), rss = best$rss)
}

run_prcomp <- function(x, center, scale) {
  pca <- stats::prcomp(x, center = center, scale. = scale)
  list(rotation = as.double(pca$rotation), variances = pca$sdev^2)
}

run_varimax <- function(x, normalize, eps) {
  rotated <- stats::varimax(x, normalize = normalize, eps = eps)
  if (!is.list(rotated)) rotated <- list(loadings = x, rotmat = 1) # a single column comes back bare
  list(loadings = as.double(rotated$loadings), rotation = as.double(rotated$rotmat))
}

run_principal <- function(x, n_components, eps) {
  # Its messages are about measures of fit, which are not returned.
  pca <- suppressMessages(psych::principal(x, n_components, rotate = "varimax", eps = eps))
  list(loadings = as.double(pca$loadings), scores = as.double(pca$scores))
}

run_cov_wt <- function(x, weights, method) {
  moments <- stats::cov.wt(x, weights, method = method)
  list(mean = moments$center, covariance = as.double(moments$cov))
}

run_fiml <- function(x) {
  em <- list(tol = 1e-10, max_iter = 10000L)
  # lavaan 0.7 takes EM's options as one list.
  listed <- "em.h1.args" %in% names(lavaan::lavOptions())
  options <- if (listed) list(em.h1.args = em) else list(em.h1.tol = em$tol, em.h1.iter.max = em$max_iter)
  fit <- do.call(lavaan::lavCor, c(list(as.data.frame(x), missing = "ml", output = "fit"), options))
  moments <- lavaan::lavInspect(fit, "h1")
  list(mean = as.double(moments$mean), covariance = as.double(moments$cov))
}
