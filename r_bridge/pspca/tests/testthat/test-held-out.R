# Cross-validation, the factor model and stability.
X <- sample_matrix()
wide <- wide_matrix()

test_that("held_out is the share recovered on the test rows of folds that count from 1", {
  support <- list(c("a", "e"))
  labels <- rep(c("north", "south"), 20)
  tests <- split(1:40, labels)
  recovered <- rowSums(sapply(tests, function(test) {
    train <- pspca(X[-test, ], alpha = 0.01, support = support)
    Z <- scale(X[test, ], train$center, FALSE)
    c(sum(Z^2) - sum(residuals(train, X[test, ])^2), sum((Z %*% prcomp(X[-test, ], rank. = 1)$rotation)^2))
  }))
  held_out <- function(cv) pspca(X, alpha = 0.01, support = support, factors = 0, cv = cv)$held_out
  expected <- c(SPC1 = recovered[1] / recovered[2])
  expect_equal(held_out(labels), expected)
  expect_equal(held_out(lapply(tests, function(test) list(test = test, train = setdiff(1:40, test)))), expected)
  expect_equal(held_out(lapply(tests, function(test) list(!1:40 %in% test, test))), expected)
})

test_that("a formula's subset applies to the fold labels", {
  labels <- rep(1:4, 10)
  fit <- pspca(~ ., as.data.frame(X), subset = 1:32, cardinality = 3, rank. = 1, cv = labels)
  expect_equal(fit$held_out, pspca(X[1:32, ], 1, cardinality = 3, cv = labels[1:32])$held_out)
})

test_that("a formula's fold positions count the rows given, or else the rows left", {
  air <- airquality[1:4]
  left <- which(complete.cases(air))
  fold <- function(train, test) list(list(train = train, test = test))
  held_out <- function(cv, ...) pspca(~ ., air, rank. = 1, cardinality = 2, cv = cv, ...)$held_out
  early <- sum(left <= 100)
  expected <- pspca(air[left, ], 1, cardinality = 2, cv = fold(1:early, (early + 1):111))$held_out
  expect_equal(expect_silent(held_out(fold(1:100, 101:153))), expected)
  expect_equal(expect_silent(held_out(fold(1:153 <= 100, 1:153 > 100))), expected)
  expect_equal(expect_silent(held_out(fold(1:early, (early + 1):111))), expected)
  expect_equal(held_out(c(fold(1:100, 101:153), fold(7:153, 5:6))), expected) # rows 5 and 6 have holes
  expect_equal(with(air, pspca(~ Ozone + Solar.R + Wind + Temp, rank. = 1, cardinality = 2,
                               cv = fold(1:100, 101:153)))$held_out, expected)
  expect_warning(held_out(fold(1:50, 51:100)), "count the 111 rows", class = "pspca_warning")
  expect_refusal(held_out(fold(1:100, 101:154)), "from 1 to 153, not 154")
  expect_refusal(held_out(fold(1:120, 120:153)), "row 120 among both")
  expect_refusal(held_out(fold(7:153, 5:6)), "no fold")
  expect_equal(
    pspca(~ ., as.data.frame(X), subset = 40:9, rank. = 1, cardinality = 2, cv = fold(1:30, 31:40))$held_out,
    pspca(X[9:40, ], 1, cardinality = 2, cv = fold(1:22, 23:32))$held_out
  )
})

test_that("the held-out share is printed and drawn, and folds follow random_state alone", {
  fit <- pspca(wide, 2, cardinality = 5, cv = 4)
  share <- sprintf("%.1f%%", 100 * fit$held_out[[2]])
  expect_output(print(fit), paste("On held-out rows:", share))
  expect_no_match(printed(fit), "describe the training rows")
  expect_identical(summary(fit)$importance["held_out", ], fit$held_out)
  expect_true(all(c(share, sprintf("(%.1f%%)", 100 * fit$rcvexp)) %in% drawn_text(plot(fit, "variance"))))
  expect_identical(update(fit, random_state = 0)$held_out, fit$held_out)
  expect_false(identical(update(fit, random_state = 1)$held_out, fit$held_out))
})

test_that("a fit on the factor model says so, and reports the data's shares", {
  fit <- pspca(wide, 2, factors = 3)
  expect_output(print(fit), "model with 3 factors")
  expect_equal(unname(fit$cvexp), recomputed_cvexp(wide, fit))
  expect_gt(pspca(wide, 2, factors = "auto")$factors, 0)
  expect_refusal(pspca_cov(cov(X), 2, factors = 2), "factors is not an option")
})

test_that("stability names variables and components, and holds the fit to all rows", {
  found <- pspca_stability(X, 2, resamples = 8, scale. = TRUE, include = "a", exclude = 2)
  expect_identical_fit(found$fit, pspca(X, 2, scale = TRUE, include = "a", exclude = 2))
  expect_same_fit(update(found$fit, n_components = 1), pspca(X, 1, scale = TRUE, include = "a", exclude = 2))
  expect_equal(found$frequency[c("a", "b"), "SPC2"], c(a = 1, b = 0))
  expect_equal(found$score_correlation, colMeans(found$resample_correlation))
  table <- as.data.frame(found)
  expect_setequal(table$variable[table$in_fit & table$component == "SPC2"], names(found$fit$support$SPC2))
  expect_output(print(found), "8 resamples.*a\\*.*substitutes")
  expect_identical(intersect(c("a", "b"), drawn_text(plot(found))), "a")
  expect_true(sprintf("SPC2: overlap %.0f%%", 100 * found$overlap[[2]]) %in% drawn_text(plot(found)))
})
