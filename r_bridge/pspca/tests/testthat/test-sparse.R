skip_if_not_installed("Matrix")

dense <- sample_matrix()
dense[, 1:6][abs(scale(dense[, 1:6])) < 0.9] <- 0
sparse <- Matrix::Matrix(dense, sparse = TRUE)

test_that("a dgCMatrix gives what the dense matrix gives, and is not changed", {
  for (method in c("pspca", "cspca", "uspca")) {
    fit <- pspca(sparse, 3, method = method, scale = TRUE)
    expected <- pspca(dense, 3, method = method, scale = TRUE)
    expect_same_fit(fit, expected)
    expect_equal(fit$scores, expected$scores)
    expect_equal(predict(fit, sparse[, 7:1]), expected$scores)
  }
  expect_equal(pspca_path(sparse, 3)$loadings, pspca_path(dense, 3)$loadings)
  expect_equal(substitutes(fit, sparse, fit$support[[1]][1]), substitutes(fit, dense, fit$support[[1]][1]))
  expect_identical(sparse, Matrix::Matrix(dense, sparse = TRUE))
})

test_that("other kinds of Matrix work, including those that store only a part", {
  kinds <- list(
    as(sparse, "TsparseMatrix"), as(sparse, "RsparseMatrix"), sparse > 3, as(sparse[, 1:6], "nMatrix"),
    Matrix::Matrix(dense, sparse = FALSE)
  )
  for (kind in kinds) expect_same_fit(pspca(kind, 2), pspca(as.matrix(kind), 2))
  expect_warning(fit <- pspca(Matrix::crossprod(sparse), 2), "pspca_cov")
  expect_same_fit(fit, suppressWarnings(pspca(crossprod(dense), 2)))
})

test_that("a missing value in a sparse matrix is named as in a dense one", {
  sparse[, 2] <- 0
  sparse[5, 3] <- NA
  sparse <- Matrix::drop0(sparse)
  expect_refusal(pspca(sparse), "column 'c', first in row 5")
  expect_refusal(predict(pspca(dense, 1, include = "c"), sparse), "column 'c', first in row 5")
})

test_that("predict keeps its digits on a full column with a large mean", {
  dense[, 7] <- dense[, 7] + 1e10
  fit <- pspca(dense, 2, alpha = 1)
  expect_equal(predict(fit, Matrix::Matrix(dense, sparse = TRUE)), fit$scores, tolerance = 1e-12)
})

test_that("a matrix that would take 240 GB dense is fitted and scored", {
  n <- 300000L
  p <- 100000L
  topic <- expand.grid(i = seq(1L, n, by = 100L), j = c(10L, 20L, 30L))
  large <- Matrix::sparseMatrix(
    i = c(seq_len(n), topic$i), j = c(rep_len(seq_len(p), n), topic$j), x = c(sin(seq_len(n)), 3 + cos(topic$i))
  )
  fit <- pspca(large, 1)
  expect_true(all(fit$support[[1]] %in% topic$j))
  expect_equal(predict(fit, large), fit$scores)
})
