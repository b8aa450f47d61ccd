# pspca(sample_matrix(), 2, scale = TRUE), saved in format 1. Every later release must open this file: never remake it.
saved <- readRDS(test_path("fit-format-1.rds"))
X <- sample_matrix()

test_that("a fit saved in format 1 works with every method", {
  expect_identical(saved$format_version, 1L)
  expect_same_fit(saved, pspca(X, 2, scale = TRUE))
  expect_equal(predict(saved, X), scale(X) %*% coef(saved))
  expect_equal(unname(summary(saved)$importance["cvexp", ]), recomputed_cvexp(X, saved))
  expect_output(print(saved), "2 components")
  expect_true(all(names(saved$support[[1]]) %in% drawn_text(plot(saved))))
  expect_true(all(names(saved$support[[2]]) %in% drawn_text(biplot(saved))))
  first <- saved$support[[1]][1]
  expect_equal(substitutes(saved, X, first), substitutes(pspca(X, 2, scale = TRUE), X, first))
})

# Saved in format 2 by the call that it holds. Never remake this file either.
test_that("a fit saved in format 2 works with every method", {
  saved <- readRDS(test_path("fit-format-2.rds"))
  survey <- data.frame(holed_matrix(), w = rep_len(1:3, 40))
  expect_identical(saved$format_version, 2L)
  expect_output(print(summary(saved)), "On held-out rows.*weighted.*EM: 31 missing values")
  expect_equal(predict(saved, survey), saved$x)
  expect_equal(predict(saved, X), scale(X, saved$center, saved$scale) %*% saved$rotation, ignore_attr = TRUE)
  expect_equal(fitted(saved) + residuals(saved), holed_matrix())
  expect_equal(distances(saved), distances(saved, survey))
  for (kind in c("contributions", "correlations", "biplot")) {
    expect_true(all(names(saved$variables) %in% drawn_text(plot(saved, kind))))
  }
  expect_identical(nrow(substitutes(saved, survey, saved$variables[1], limit = 1)), 1L)
  again <- update(saved, support = names(saved$variables), factors = saved$factors)
  expect_equal(again$loadings, saved$loadings)
})

test_that("older formats gain every field, with the noise level of a new fit", {
  survey <- data.frame(holed_matrix(), w = rep_len(1:3, 40))
  second <- readRDS(test_path("fit-format-2.rds"))
  for (pair in list(list(saved, pspca(X, 2, scale = TRUE)), list(second, update(second)))) {
    old <- pair[[1]]
    expect_setequal(c(names(up_to_date(old)), "call"), names(pair[[2]]))
    expect_equal(old$noise_vexp, pair[[2]]$noise_vexp)
    expect_null(old$pc_rotation)
    expect_true(all(c("SPC2", "first PC of pure noise") %in% drawn_text(screeplot(old))))
    expect_true(all(letters[1:7] %in% drawn_text(plot(old, "structure"))))
  }
  unscaled <- pspca(sweep(X, 2, 1e50 * 3^(1:7), `*`), 1)
  older <- structure(unclass(unscaled)[names(unscaled) != "noise_vexp"], class = "pspca")
  expect_equal(older$noise_vexp, unscaled$noise_vexp)
})

test_that("a newer format is refused by every method", {
  saved$format_version <- 99L
  for (method in list(print, summary, predict, coef, plot, biplot, substitutes)) {
    expect_refusal(method(saved), "format 99 by a newer pspca")
  }
  path <- pspca_path(X, 2)
  path$format_version <- 99L
  expect_refusal(print(path), "format 99")
  expect_refusal(plot(path), "format 99")
  expect_refusal(print(structure(list(), class = "pspca")), "no format version")
})
