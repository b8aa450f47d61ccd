X <- sample_matrix()

test_that("include and exclude take names, positions from 1, or a list of both", {
  by_name <- pspca(X, 2, include = "g", exclude = c("a", "b"))
  expect_true(all(by_name$loadings["g", ] != 0))
  expect_true(all(by_name$loadings[c("a", "b"), ] == 0))
  expect_identical_fit(pspca(X, 2, include = colnames(X) == "g", exclude = 1:7 < 3), by_name)
  expect_identical_fit(pspca(X, 2, include = 7, exclude = 1:2), by_name)
  expect_identical_fit(pspca(X, 2, include = factor("g"), exclude = list("a", 2)), by_name)
  expect_identical_fit(pspca(X, 2, include = NULL, exclude = character()), pspca(X, 2))
})

test_that("a named mask goes by its names", {
  expect_same_fit(pspca(X, 2, exclude = rev(setNames(1:7 < 3, letters[1:7]))), pspca(X, 2, exclude = 1:2))
})

test_that("a position that is also another column's name is pointed out, as R counts", {
  colnames(X) <- 1:7
  expect_silent(pspca(X, 1, include = 3))
  colnames(X) <- 0:6
  warned <- capture_warnings(fit <- pspca(X, 1, include = 3))
  expect_length(warned, 1)
  expect_match(warned, "include holds 3, which is taken as a position: column '2'")
  expect_identical(fit$variables[1], c(`2` = 3L))
  expect_silent(pspca(X, 1, include = "3", exclude = 1:7 == 1))
})

test_that("a NULL in support is searched for", {
  fit <- pspca(X, alpha = c(0.01, 0.95), support = list(mine = c("a", "b"), NULL))
  expect_identical(fit$support$mine, c(a = 1L, b = 2L))
  expect_gte(fit$retained[["SPC2"]], 0.95)
  expect_identical(pspca(X, alpha = c(0.95, 0.01), support = list(NULL, 4))$support, list(
    SPC1 = pspca(X, 1)$support$SPC1, SPC2 = c(d = 4L)
  ))
})

test_that("support is a list, and a fit's own support gives that fit", {
  fit <- pspca(X, alpha = 0.5, support = list(c(3, 1), "g"))
  expect_identical(fit$support, list(SPC1 = c(c = 3L, a = 1L), SPC2 = c(g = 7L)))
  searched <- pspca(X, 3)
  expect_same_fit(pspca(X, support = searched$support), searched)
  expect_refusal(pspca(X, support = 1:2), "must be a list")
})

test_that("options take one value or one for each component", {
  expect_identical(unname(pspca(X, 2, cardinality = 3)$cardinality), c(3L, 3L))
  expect_identical(unname(pspca(X, 2, cardinality = c(4, 1))$cardinality), c(4L, 1L))
  expect_identical(unname(pspca(X, 2, alpha = c(1, 0.5))$alpha), c(1, 0.5))
  expect_warning(fit <- pspca(X, 1, alpha = 0.9999, max_cardinality = 2), "max_cardinality", class = "pspca_warning")
  expect_identical(fit$cardinality[[1]], 2L)
})

test_that("a wrong position is reported as it was given", {
  for (position in c(0, 8, -1, 1.5)) {
    expect_refusal(pspca(X, include = position), paste0("include takes positions from 1 to 7, not ", position))
  }
  expect_refusal(pspca(X, support = list(1, 8)), "support takes positions from 1 to 7, not 8")
  expect_refusal(pspca(X, include = 3, exclude = 3), "'c'")
  expect_refusal(pspca(X, exclude = "z"), "'z'")
  expect_refusal(pspca(X, exclude = c(TRUE, FALSE)), "for each of the 7 columns")
})

test_that("a wrong option is named", {
  expect_refusal(pspca(X, 2.5), "n_components")
  expect_refusal(pspca(X, NA_integer_), "n_components must not be NA")
  expect_refusal(pspca(X, scale = NA), "scale must not be NA")
  expect_refusal(pspca(X, scale = apply(X, 2, sd)), "scale")
  expect_refusal(pspca(X, tol = 0.1), "tol is not an option; the options are n_components, alpha")
  expect_refusal(pspca(X, selection = identity), "selection .* function")
  expect_refusal(pspca(X, 2, 0.9, "pspca", TRUE, TRUE, "swap"), "must be named")
  expect_refusal(pspca(X, include = 1, include = 2), "include is given twice")
  expect_refusal(pspca(X, feature_names = letters[1:7]), "column names")
})

test_that("a path holds the first component at each cardinality", {
  path <- pspca_path(X, max_cardinality = 4, scale = TRUE)
  fit <- pspca(X, 1, scale = TRUE, cardinality = 3)
  expect_identical(path$cardinality, 1:4)
  expect_identical(path$order[1:3], fit$support[[1]])
  expect_equal(path$loadings[, 3], fit$loadings[, 1])
  expect_equal(path$rvexp[3], fit$rcvexp[[1]])
  expect_output(print(path, max_rows = 3), paste0(" ", names(path$order)[3], "\n... and 1 more step"))
  expect_true("Variables" %in% drawn_text(plot(path)))
  expect_identical(dim(pspca_path(X, 1)$loadings), c(7L, 1L))
})

test_that("substitutes are ranked by the share that a refit keeps", {
  for (j in 1:2) {
    fit <- pspca(X, j, scale = TRUE)
    chosen <- fit$support[[j]]
    found <- substitutes(fit, X, names(chosen)[1], component = j)
    expect_identical(found$name, colnames(X)[found$column])
    expect_false(is.unsorted(-found$share))
    support <- replace(fit$support, j, list(c(found$column[1], chosen[-1])))
    expect_equal(found$share[1], pspca(X, scale = TRUE, alpha = 0.5, support = support)$retained[[j]])
    expect_identical(substitutes(fit, as.data.frame(X)[7:1], chosen[[1]], paste0("SPC", j), limit = 1), found[1, ])
  }
})

test_that("substitutes takes the covariance matrix of a fit to one", {
  fit <- pspca_cov(cov(X), 1)
  first <- fit$support[[1]][1]
  expect_equal(substitutes(fit, cov(X)[7:1, 7:1], first), substitutes(pspca(X, 1), X, first))
  expect_refusal(substitutes(fit, X, first), "square")
})

test_that("substitutes speaks of variables and components as R counts them", {
  fit <- pspca(X, alpha = 0.5, support = list(1:2))
  expect_refusal(substitutes(fit, X, 3), "Component 1 does not use 'c'; it uses 'a', 'b'")
  expect_refusal(substitutes(fit, X, "a", component = 0), "from 1 to 1, not 0")
  expect_refusal(substitutes(fit, X[, 1:2], "a"), "lacks columns 'c'")
  expect_identical(nrow(substitutes(pspca(X, 1, alpha = 1), X, "a")), 0L)
})

test_that("a layer is refused with advice for R, and is no option or field there", {
  for (fitter in list(pspca, pspca_path, pspca_stability)) {
    expect_refusal(fitter(X, layer = "counts"), "^layer is not an option in R.*matrix itself, with cells as rows")
  }
  expect_no_match(tryCatch(pspca(X, unknown = 1), error = conditionMessage), "layer")
  expect_false("layer" %in% c(names(pspca(X, 1, layer = NULL)), names(pspca_path(X, 2))))
})
