X <- sample_matrix()
fit <- pspca(X, 2, alpha = 0.9, scale = TRUE, shared = TRUE)

test_that("one panel serves every component, is printed first, and is all that predict needs", {
  expect_lt(length(fit$variables), 7)
  expect_identical(fit$support, list(SPC1 = fit$variables, SPC2 = fit$variables))
  expect_true(all(fit$retained >= 0.9))
  expect_output(print(fit), paste0("panel.*", toString(names(fit$variables)), ".*SPC1"))
  expect_equal(predict(fit, X[, fit$variables]), fit$x)
  expect_equal(fitted(fit, X[, fit$variables]), fitted(lm(X ~ fit$x)))
  expect_same_fit(pspca_cov(cor(X), 2, alpha = 0.9, shared = TRUE), fit)
})

test_that("without names, the panel's columns come in their order of entry", {
  expect_equal(predict(fit, unname(X[, fit$variables])), fit$x, ignore_attr = TRUE)
  expect_refusal(residuals(fit, unname(X[, fit$variables])), "made on 7")
  holed <- holed_matrix()
  em <- pspca(holed, 2, shared = TRUE, cardinality = 3, missing = "em")
  expect_equal(predict(em, unname(holed[, em$variables])), predict(em, holed[, em$variables]), ignore_attr = TRUE)
})

test_that("a given panel is scored", {
  expect_same_fit(update(fit, support = fit$support), fit)
  expect_same_fit(update(fit, support = list(names(fit$variables))), fit)
  expect_same_fit(update(fit, support = names(fit$variables)), fit)
})

test_that("a substitute replaces the variable in the whole panel", {
  found <- substitutes(fit, X, fit$variables[1], limit = 1)
  refit <- update(fit, alpha = 0.01, support = list(c(found$column, fit$variables[-1])))
  expect_equal(found$share, refit$rcvexp[[2]])
})

test_that("a shared path follows the panel's search", {
  path <- pspca_path(X, 5, scale = TRUE, shared = TRUE, n_components = 2)
  four <- update(fit, cardinality = 4)
  expect_identical(path$order[1:4], four$variables)
  expect_equal(path$rvexp[path$cardinality == 4], four$rcvexp[[2]])
  expect_output(print(path), "one panel for 2 components")
  expect_match(drawn_text(plot(path)), "first 2 PCs", all = FALSE)
})

test_that("a panel of every column is in their order, so a bare table has one meaning", {
  flowers <- unname(as.matrix(iris[1:4]))
  whole <- pspca(flowers, scale = TRUE, shared = TRUE)
  expect_true(is.unsorted(whole$support[[1]]))
  expect_equal(predict(whole, flowers[, whole$variables]), whole$x)
  expect_equal(predict(whole, flowers), whole$x)
  expect_output(print(whole), toString(names(whole$support[[1]])))
})
