# 40 x 7, correlated, with row and column names. No random numbers, so it is the same in every R.
sample_matrix <- function() {
  noise <- matrix(sin(seq_len(280)^2), 40, 7)
  X <- noise %*% (outer(1:7, 1:7, function(i, j) cos(i * j) / i) + diag(0.3, 7)) + rep(1:7, each = 40)
  dimnames(X) <- list(paste0("row", 1:40), letters[1:7])
  X
}

# The same with a hole in about every ninth cell.
holed_matrix <- function() {
  replace(sample_matrix(), seq(3, 280, by = 9), NA)
}

# 16 x 60: three factors and noise.
wide_matrix <- function() {
  noise <- matrix(sin(seq_len(960)^2), 16, 60, dimnames = list(NULL, paste0("g", 1:60)))
  noise[, 1:3] %*% outer(1:3, 1:60, function(i, j) 2 * cos(i * j) / i) + noise
}

# 200 x 12: the columns a1 to a4, b1 to b4 and c1 to c4 are three independent groups.
grouped_matrix <- function() {
  noise <- matrix(sin(seq_len(3000)^2), 200, 15)
  X <- noise[, rep(13:15, each = 4)] + sweep(noise[, 1:12], 2, seq(0.2, 0.6, length.out = 12), `*`)
  `colnames<-`(X, paste0(rep(c("a", "b", "c"), each = 4), 1:4))
}

# Cumulative shares of variance explained, from the loadings alone.
recomputed_cvexp <- function(X, fit) {
  Z <- scale(X, fit$mean, fit$scale)
  unname(cumsum(rowSums(crossprod(qr.Q(qr(Z %*% fit$loadings)), Z)^2)) / sum(Z^2))
}

expect_same_fit <- function(fit, expected) {
  testthat::expect_identical(fit$support, expected$support)
  testthat::expect_equal(fit$loadings, expected$loadings)
  testthat::expect_equal(fit$vexp, expected$vexp)
}

# The same in every field but the call.
expect_identical_fit <- function(fit, expected) {
  fit$call <- expected$call
  testthat::expect_identical(fit, expected)
}

expect_refusal <- function(code, pattern) {
  testthat::expect_error({{ code }}, pattern, class = "pspca_error")
}

# What `code` prints, with wrapped lines joined.
printed <- function(code) {
  gsub("\\s+", " ", testthat::capture_output(code, print = TRUE))
}

# The lines of the PDF file that `code` draws.
drawn_page <- function(code) {
  file <- tempfile(fileext = ".pdf")
  grDevices::pdf(file, compress = FALSE, useKerning = FALSE)
  tryCatch(code, finally = grDevices::dev.off())
  readLines(file, warn = FALSE)
}

# The strings that `code` draws.
drawn_text <- function(code) {
  lines <- grep(") Tj$", drawn_page(code), value = TRUE, useBytes = TRUE)
  trimws(gsub("\\\\(.)", "\\1", sub("^[^(]*\\((.*)\\) Tj$", "\\1", lines)))
}

# The signed length of each bar that `code` draws. A panel's bars come from the bottom.
bar_lengths <- function(code) {
  bars <- grep("^(-?[0-9.]+ ){4}re$", drawn_page(code), value = TRUE, useBytes = TRUE)
  as.double(vapply(strsplit(bars, " "), `[`, "", 3L))
}
