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
  expect_identical(again$support, saved$support)
  expect_gt(min(diag(cor(again$x, saved$x))), 0.9) # not 1: so few complete rows now get a factor model
})

# Saved in format 3 by the call that it holds. Never remake this file either.
test_that("a fit saved in format 3 works with every method", {
  saved <- readRDS(test_path("fit-format-3.rds"))
  survey <- data.frame(holed_matrix(), w = rep_len(1:3, 40), site = rep(1:8, 5))
  expect_identical(saved$format_version, 3L)
  expect_match(printed(summary(saved)), "On held-out rows.*rotated \\(oblique\\).*weighted.*EM: 31 missing.*Least seen")
  expect_equal(saved$observed, colMeans(!is.na(holed_matrix())))
  expect_equal(predict(saved, survey), saved$x)
  expect_equal(fitted(saved) + residuals(saved), holed_matrix())
  expect_equal(distances(saved), distances(saved, survey))
  for (kind in c("contributions", "correlations", "structure", "biplot")) {
    expect_true(all(names(saved$variables) %in% drawn_text(plot(saved, kind))))
  }
  expect_true(all(c("PC3", "noise level of the ordinary PCs") %in% drawn_text(screeplot(saved))))
  expect_identical(nrow(substitutes(saved, survey, saved$variables[1], limit = 1)), 1L)
  again <- update(saved)
  expect_equal(again$loadings, saved$loadings)
  expect_named(again, names(saved), ignore.order = TRUE) # other fields would be another format
})

test_that("older formats gain every field", {
  for (old in list(saved, readRDS(test_path("fit-format-2.rds")))) {
    expect_length(setdiff(names(pspca(X, 2)), c(names(up_to_date(old)), "call")), 0)
    expect_null(old$pc_rotation)
    expect_true("SPC2" %in% drawn_text(screeplot(old)))
    expect_true(all(letters[1:7] %in% drawn_text(plot(old, "structure"))))
  }
})

as_format_2 <- function(fit) {
  fit[c("pc_rotation", "noise_vexp", "scree", "optimism", "observed")] <- NULL
  replace(fit, "format_version", 2L)
}

test_that("older formats have the noise level of a new fit, unless they filled holes", {
  expect_equal(saved$noise_vexp, pspca(X, 2, scale = TRUE)$noise_vexp)
  unscaled <- pspca(sweep(X, 2, 1e50 * 3^(1:7), `*`), 1, sample_weight = rep_len(1:3, 40))
  expect_equal(as_format_2(unscaled)$noise_vexp, unscaled$noise_vexp)
  expect_null(readRDS(test_path("fit-format-2.rds"))$noise_vexp)
})

test_that("format 2's panel of every column opens in the columns' order", {
  old <- as_format_2(pspca(unname(X), 2, shared = TRUE, cardinality = 7))
  old$variables <- old$support[[1]]
  expect_true(is.unsorted(unclass(old)$variables))
  expect_equal(predict(old, unname(X)[, old$variables]), old$x)
  expect_equal(predict(old, unname(X)[, old[["variables"]]]), old$x)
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
