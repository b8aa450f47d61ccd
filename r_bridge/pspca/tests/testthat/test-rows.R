# Weights and missing values.
X <- sample_matrix()
holed <- holed_matrix()
weights <- rep_len(1:3, 40)

test_that("whole weights are repeated rows, and any weights give the fit to cov.wt", {
  fit <- pspca(X, 2, scale = TRUE, sample_weight = weights)
  repeated <- X[rep(1:40, weights), ]
  expect_same_fit(fit, pspca(repeated, 2, scale = TRUE))
  expect_equal(fit$center, colMeans(repeated))
  expect_equal(predict(fit, X), fit$x)
  expect_output(print(fit), "weighted, and count as 79 observations")
  uneven <- sqrt(1:40)
  expect_same_fit(pspca(X, 2, sample_weight = uneven), pspca_cov(cov.wt(X, uneven), 2))
  expect_equal(pspca_path(X, 3, sample_weight = weights)$rvexp, pspca_path(repeated, 3)$rvexp)
})

test_that("a formula takes its weights from the data, and leaves them out of the dot", {
  frame <- data.frame(X, w = weights)
  fit <- pspca(~ ., frame, subset = a > 0.5, weights = w, rank. = 2)
  kept <- X[, "a"] > 0.5
  expect_same_fit(fit, pspca(X[kept, ], 2, sample_weight = weights[kept]))
  first <- fit$variables[1]
  repeated <- X[rep(which(kept), weights[kept]), ]
  expect_equal(substitutes(fit, frame, first), substitutes(pspca(repeated, 2), repeated, first))
  expect_refusal(pspca(~ a + b, frame, sample_weight = weights), "as weights")
})

test_that("taking the weights from the dot is silent, and taking an unknown name is not", {
  expected <- pspca(~ ., mtcars, weights = carb, rank. = 2)
  expect_silent(fit <- pspca(~ . - carb, mtcars, weights = carb, rank. = 2))
  expect_same_fit(fit, expected)
  expect_silent(fit <- pspca(~ . - carb - am + log(carb), mtcars, weights = carb, rank. = 2))
  expect_identical(fit$feature_names, c(setdiff(names(mtcars), c("carb", "am")), "log(carb)"))
  expect_warning(pspca(~ . - Carb, mtcars, rank. = 2), "takes away column 'Carb'", class = "pspca_warning")
})

test_that("drop fits the complete rows, and keeps a row of NA for each of the others", {
  holed <- replace(X, c(3, 50), NA)
  expect_silent(fit <- pspca(holed, 2, missing = "drop"))
  complete <- pspca(X[-c(3, 10), ], 2)
  expect_same_fit(fit, complete)
  expect_equal(na.omit(fit$x), complete$x, ignore_attr = TRUE)
  expect_identical(which(is.na(fit$x[, 1])), c(row3 = 3L, row10 = 10L))
  expect_identical(nobs(fit), 38L)
  expect_output(print(fit), "missing values: 2 rows; 38 fitted")
  expect_true(all(is.na(predict(fit, replace(X[1, ], fit$variables[1], NA)))))
  expect_equal(distances(fit)$q[-c(3, 10)], distances(complete)$q)
  expect_equal(substitutes(fit, holed, fit$variables[1]), substitutes(complete, X[-c(3, 10), ], fit$variables[1]))
  expect_same_fit(pspca(Matrix::Matrix(holed, sparse = TRUE), 2, missing = "drop"), complete)
})

test_that("R fills holes as Python did, from a full covariance and from a factor model", {
  wide <- replace(wide_matrix(), seq(3, 960, by = 11), NA)
  for (data in list(replace(X, seq(3, 280, by = 19), NA), wide)) {
    fit <- pspca(data, 2, scale = TRUE, missing = "em")
    expect_identical(is.null(fit$gaussian$correlation), ncol(data) > nrow(data))
    expect_equal(predict(fit, data), fit$x, tolerance = 1e-6)
    expect_output(print(fit), paste("EM:", sum(is.na(data)), "missing values"))
    expect_false(anyNA(distances(fit)$q))
  }
})

test_that("after em, an absent column is a column of holes, and a formula keeps incomplete rows", {
  fit <- pspca(holed, 2, missing = "em")
  first <- fit$variables[1]
  expect_equal(predict(fit, X[, -first]), predict(fit, replace(X, col(X) == first, NA)))
  expect_identical(is.na(residuals(fit)), is.na(holed))
  expect_equal(pspca(~ ., as.data.frame(holed), rank. = 2, missing = "em")$x, fit$x)
  found <- substitutes(fit, holed, first, limit = 1)
  support <- list(c(found$column, fit$support[[1]][-1]))
  expect_equal(found$share, pspca(holed, alpha = 0.01, support = support, missing = "em")$retained[[1]])
})

test_that("an empty column gets loading 0 and one warning", {
  land <- cbind(X, land = NA)
  for (missing in c("drop", "em")) {
    expect_match(capture_warnings(fit <- pspca(land, 2, missing = missing)), "'land'")
    expect_identical(fit$empty_columns, c(land = 8L))
    expect_equal(fit$loadings, rbind(pspca(X, 2)$loadings, land = 0))
    expect_equal(predict(fit, land), fit$x)
    expect_false(anyNA(distances(fit)$q))
    expect_output(print(fit), "no values: column 'land'")
    expect_identical(is.na(fitted(fit)), is.na(land))
    expect_identical(is.na(residuals(fit, cbind(X, land = 1))), is.na(land))
    expect_silent(substitutes(fit, land, fit$variables[1]))
  }
})

test_that("after em, a wholly empty row has no scores", {
  holed[2, ] <- NA
  fit <- pspca(holed, 2, missing = "em")
  expect_identical(fit$x[2, ], c(SPC1 = NA_real_, SPC2 = NA_real_))
  expect_equal(predict(fit, holed), fit$x)
  expect_true(all(is.na(predict(fit, holed[2, ]))))
  expect_identical(which(is.na(distances(fit)$q)), c(row2 = 2L))
})

test_that("a formula that leaves holes to na.action scores incomplete rows as prcomp does", {
  frame <- as.data.frame(replace(X, 3, NA))
  fit <- pspca(~ ., frame, rank. = 2, include = "a")
  expect_identical(which(is.na(predict(fit, frame))), which(is.na(predict(prcomp(~ ., frame, rank. = 2), frame))))
  expect_refusal(predict(update(fit, data = X, missing = "raise"), frame), "column 'a', first in row 3")
  expect_refusal(pspca(~ ., data.frame(X, land = NA)), "leaves 0 complete rows")
})

test_that("a fit says how much was seen of its variables, and which had too few values", {
  X[1:30, "c"] <- NA
  thin <- cbind(X, rare = c(1:3, rep(NA, 37)))
  expect_warning(fit <- pspca(thin, 2, missing = "em", include = "c"), "fewer than 5 values, column 'rare'")
  expect_equal(fit$observed, colMeans(!is.na(thin)))
  expect_match(printed(fit), "too few values: column 'rare'. Least seen of the chosen variables: c \\(25%\\)\\.")
  expect_equal(predict(fit, thin), fit$x)
  expect_no_match(printed(pspca(X[, -3], 2, missing = "em")), "seen")
})

test_that("an empty column in a given support costs no row its score", {
  land <- cbind(X, land = NA)
  for (missing in c("drop", "em")) {
    fit <- suppressWarnings(pspca(land, support = list(c("land", "a", "b")), missing = missing))
    expect_false(anyNA(fit$x))
    expect_equal(predict(fit, land), fit$x)
  }
})
