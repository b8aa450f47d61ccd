X <- sample_matrix()
clean <- pspca(X, 2)

test_that("a list from cov.wt brings its centre and its number of rows", {
  fit <- pspca_cov(cov.wt(X), 2)
  expect_equal(predict(fit, X), clean$scores)
  expect_equal(nobs(fit), 40)
  expect_equal(fit$center, colMeans(X))
  expect_false(pspca_cov(cov(X), 2)$center)
  expect_equal(pspca_cov(matrix(2), 1, mean = 3)$center, c(V1 = 3))
  expect_equal(predict(pspca_cov(cov(X), 2, mean = rev(colMeans(X))), X), clean$scores)
  expect_same_fit(pspca_cov(ability.cov, 2), pspca_cov(ability.cov$cov, 2))
  expect_equal(substitutes(fit, cov.wt(X), fit$variables[1]), substitutes(clean, X, fit$variables[1]))
  expect_refusal(pspca_cov(list(a = 1)), "entry cov")
  expect_refusal(pspca_cov(cov(X), mean = 1:3), "each of the 7")
  expect_refusal(nobs(pspca_cov(cov(X), 1)), "number of observations")
})

test_that("Bioconductor's tables are read", {
  skip_if_not_installed("DelayedArray")
  sparse <- Matrix::Matrix(X, sparse = TRUE)
  for (data in list(S4Vectors::DataFrame(X), DelayedArray::DelayedArray(X), DelayedArray::DelayedArray(sparse))) {
    expect_equal(pspca(data, 2)$scores, clean$scores)
    expect_equal(predict(clean, data), clean$scores)
  }
  expect_same_fit(pspca_cov(S4Vectors::DataFrame(cov(X)), 2), clean)
})

test_that("the times of a series name the rows", {
  skip_if_not_installed("xts")
  days <- as.Date("2020-01-01") + 1:40
  expected <- `rownames<-`(clean$scores, format(days))
  for (series in list(xts::xts(X, days), zoo::zoo(X, days))) {
    expect_equal(pspca(series, 2)$scores, expected)
    expect_equal(predict(clean, series), expected)
  }
})

test_that("SPSS's codes for missing answers are missing values", {
  skip_if_not_installed("haven")
  frame <- as.data.frame(X)
  frame$b <- haven::labelled_spss(replace(frame$b, 4, 99), c(refused = 99), na_values = 99)
  frame$c <- haven::labelled_spss(replace(frame$c, 6, -80), na_range = c(-90, -70))
  frame$d <- haven::labelled(frame$d, c(none = 0))
  file <- tempfile(fileext = ".sav")
  haven::write_sav(frame, file)
  survey <- haven::read_sav(file, user_na = TRUE)
  expect_refusal(pspca(survey), "columns 'b', 'c', first in row 4")
  expect_refusal(predict(pspca(X, 1, include = "c", exclude = "b"), survey), "column 'c', first in row 6")
  expect_same_fit(pspca(~ ., survey, rank. = 2), pspca(X[-c(4, 6), ], 2))
})

test_that("ordered answers get advice to use their codes", {
  answers <- data.frame(X, agree = ordered(rep(c("no", "yes"), 20)))
  expect_refusal(pspca(answers), "'agree' is of class ordered.*codes.*data.matrix")
  expect_refusal(pspca(~ ., answers), "codes")
})
