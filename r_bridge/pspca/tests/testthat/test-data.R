X <- sample_matrix()
clean <- pspca(X, 2)
entry_points <- list(
  pspca = pspca,
  pspca_path = pspca_path,
  predict = function(data) predict(pspca(X, 2, alpha = 1), data),
  substitutes = function(data) substitutes(clean, data, clean$support[[1]][1])
)

for (name in names(entry_points)) {
  enter <- entry_points[[name]]

  test_that(paste(name, "names the column of a missing value, also in an integer matrix"), {
    whole <- round(10 * X)
    storage.mode(whole) <- "integer"
    for (data in list(replace(whole, 85, NA), replace(X > 3, 85, NA), replace(X, 85, NaN), replace(X, 85, -Inf))) {
      expect_refusal(enter(data), "column 'c', first in row 5")
      expect_refusal(enter(as.data.frame(data)), "column 'c', first in row 5")
    }
    expect_refusal(enter(unname(replace(whole, 85, NA))), "column '(V3|c)'")
  })

  test_that(paste(name, "names a column that is not numeric"), {
    columns <- list(
      rownames(X), factor(1:40), as.Date("2020-01-01") + 1:40, as.POSIXct("2020-01-01", "UTC") + 1:40,
      as.difftime(1:40, units = "mins"), complex(real = 1:40), as.list(1:40)
    )
    for (column in columns) {
      frame <- as.data.frame(X)
      frame$d <- column
      expect_refusal(enter(frame), paste("'d' is of class", class(column)[1]))
    }
  })

  test_that(paste(name, "says what is wrong with the kind of input"), {
    expect_refusal(enter(array(1, c(2, 7, 2))), "3-D")
    expect_refusal(enter(NULL), "class NULL")
    expect_refusal(enter(X + 0i), "complex")
    expect_refusal(enter(format(X)), "character")
  })
}

test_that("data with nothing to analyse is refused", {
  expect_refusal(pspca(X[, 1]), "1-D")
  expect_refusal(pspca("data.csv"), "Read the file first")
  expect_refusal(pspca(X[1, , drop = FALSE]), "row")
  expect_refusal(pspca(X[0, ]), "row")
  expect_refusal(pspca(as.data.frame(X)[0, ]), "row")
  expect_refusal(pspca(X[, 0]), "column")
  expect_refusal(pspca(X * 0 + 0.1), "constant")
})

test_that("integers, logicals, time series and matrix columns are taken as their numbers", {
  whole <- round(10 * X)
  expect_identical_fit(pspca(`storage.mode<-`(whole, "integer"), 2), pspca(whole, 2))
  expect_identical_fit(pspca(X > 3.5, 2, center = FALSE), pspca((X > 3.5) + 0, 2, center = FALSE))
  expect_same_fit(pspca(ts(X), 2), clean)
  nested <- data.frame(a = X[, 1], rest = I(X[, -1]))
  fit <- pspca(nested, 2)
  expect_identical(fit$feature_names, c("a", paste0("rest.", letters[2:7])))
  expect_equal(predict(fit, nested), clean$scores)
})

test_that("a factor or a shift changes nothing", {
  for (factor in c(1e-100, 1e100)) {
    fit <- pspca(X * factor, 2)
    expect_same_fit(fit, clean)
    expect_equal(predict(fit, X * factor) / factor, clean$scores)
  }
  # Multiples of 1/64 survive a shift of 1e8 exactly.
  exact <- round(64 * X) / 64
  fit <- pspca(exact + 1e8, 2)
  expect_same_fit(fit, pspca(exact, 2))
  expect_equal(predict(fit, exact + 1e8), fit$scores, tolerance = 1e-12)
})

test_that("a constant column is named in a warning and never used", {
  expect_warning(fit <- pspca(cbind(X, flat = 0.1), 2, scale = TRUE), "flat", class = "pspca_warning")
  expect_identical(unname(fit$loadings["flat", ]), c(0, 0))
  expect_equal(predict(fit, cbind(X, flat = 1:40)), fit$scores)
  expect_warning(pspca(unname(cbind(X, 0.1)), 2, scale = TRUE), "V8")
})

test_that("only the first of two twins is used", {
  twins <- cbind(X, `colnames<-`(X, LETTERS[1:7]))
  expect_true(all(unlist(pspca(twins, 3)$support) <= 7))
})

test_that("repeated, blank and unusual names work", {
  odd <- c("a", "a", "", NA, "<b>$x$", "gr\u00f6\u00dfe", iconv("caf\u00e9", "UTF-8", "latin1"))
  named <- `colnames<-`(X, odd)
  fit <- pspca(named, 2, include = odd[5:7])
  expect_identical(rownames(fit$loadings), replace(odd, 3:4, c("V3", "V4")))
  expect_true(all(fit$loadings[5:7, ] != 0))
  expect_equal(predict(fit, named), fit$scores)
  expect_output(print(fit), "<b>$x$", fixed = TRUE)
  expect_warning(pspca(cbind(X, matrix(1, 40, dimnames = list(NULL, odd[6]))), 1, scale = TRUE), odd[6])
})
