X <- sample_matrix()

test_that("a named, non-square matrix keeps its names and orientation, and is not changed", {
  before <- serialize(X, NULL)
  fit <- pspca(X, 3, scale = TRUE)
  expect_identical(serialize(X, NULL), before)
  components <- c("SPC1", "SPC2", "SPC3")
  expect_identical(dimnames(fit$loadings), list(colnames(X), components))
  expect_identical(dimnames(fit$scores), list(rownames(X), components))
  expect_equal(fit$mean, colMeans(X))
  expect_equal(fit$scale, apply(X, 2, sd))
  expect_equal(fit$scores, scale(X) %*% fit$loadings)
  expect_equal(unname(fit$cvexp), recomputed_cvexp(X, fit))
  expect_equal(fit$pattern, qr.solve(fit$scores, scale(X)))
  expect_true(all(fit$retained >= 0.95))
})

test_that("a data frame gives what its matrix gives, and is not changed", {
  frame <- as.data.frame(X)
  expect_identical_fit(pspca(frame, 2), pspca(X, 2))
  expect_identical(frame, as.data.frame(sample_matrix()))
})

test_that("a double is a count, one component stays a matrix, and positions start at 1", {
  expect_identical_fit(pspca(X, n_components = 3), pspca(X, n_components = 3L))
  collinear <- outer((-1)^(1:100), sqrt(1:5))
  fit <- pspca(collinear, 1)
  expect_identical(fit$support, list(SPC1 = c(V1 = 1L)))
  expect_identical(fit$cardinality, c(SPC1 = 1L))
  expect_identical(dim(fit$loadings), c(5L, 1L))
  expect_identical(dim(fit$scores), c(100L, 1L))
  expect_identical(dim(fit$correlation), c(1L, 1L))
  expect_equal(predict(fit, collinear), fit$scores)
  expect_equal(fit$cvexp, c(SPC1 = 1))
  expect_output(print(fit), "SPC1: 1 variable,.*V1")
  expect_identical(dim(summary(fit)$importance), c(7L, 1L))
})

test_that("the result is plain R data", {
  types <- rapply(Filter(length, unclass(pspca(X, 2))), typeof)
  expect_setequal(types, c("double", "integer", "logical", "character", "language"))
})

test_that("alpha = 1 is prcomp", {
  fit <- pspca(X, 7, alpha = 1, scale = TRUE)
  pca <- prcomp(X, scale. = TRUE)
  expect_equal(abs(fit$loadings), abs(pca$rotation), ignore_attr = TRUE)
  expect_equal(unname(fit$vexp), pca$sdev^2 / 7)
})

test_that("a covariance matrix gives what its data gives", {
  fit <- pspca_cov(cov(X), 2, scale = TRUE)
  expect_same_fit(fit, pspca(X, 2, scale = TRUE))
  expect_true("scores" %in% names(fit))
  expect_null(fit$scores)
  expect_same_fit(pspca_cov(as.data.frame(cor(X)), 2), fit)
  expect_same_fit(pspca_cov(`colnames<-`(cor(X), NULL), 2), fit)
})

test_that("a faulty covariance matrix is refused or repaired", {
  S <- cor(X)
  expect_refusal(pspca_cov(replace(S, 2, 0.99)), "symmetric")
  expect_refusal(pspca_cov(S - diag(0.9, 7)), "eigenvalue")
  expect_refusal(pspca_cov(S[7:1, ]), "different orders")
  expect_refusal(pspca_cov(X), "square")
  expect_refusal(pspca_cov(S, center = FALSE), "center")
  expect_warning(pspca_cov(round(cor(X[1:4, ]), 2), 2), "eigenvalue", class = "pspca_warning")
})

test_that("a square matrix is data, even a symmetric one", {
  expect_warning(fit <- pspca(cor(X), 2), "use pspca_cov", class = "pspca_warning")
  expect_equal(fit$mean, colMeans(cor(X)))
  expect_warning(pspca_path(as.data.frame(cov(X)), 2), "use pspca_cov")
  expect_silent(pspca(X[1:7, ], 2))
})

test_that("Python's errors and warnings are R's, and the bridge works after them", {
  for (alpha in c(0, 5, 95)) expect_refusal(pspca(X, alpha = alpha), "share")
  expect_warning(fit <- pspca(matrix(sin(seq_len(200)^2), 4), 5), "3 components", class = "pspca_warning")
  expect_length(fit$vexp, 3)
  expect_silent(pspca(X, 2))
})

test_that("a fit leaves no file and does not touch the random state", {
  set.seed(1)
  seed <- .Random.seed
  pspca(X, 2)
  expect_refusal(pspca(X, method = "none"), "method")
  expect_identical(.Random.seed, seed)
  expect_identical(list.files(tempdir(), "^pspca[0-9a-f]+$"), character())
})
