X <- sample_matrix()
frame <- data.frame(X, site = rep(c("north", "south"), 20))
fit <- pspca(X, 2, scale = TRUE)
saved <- readRDS(test_path("fit-format-1.rds"))

test_that("prcomp's fields mean what they mean there, also in a saved fit", {
  for (one in list(fit, saved, pspca(X, 2), pspca(X, 2, center = FALSE))) {
    expect_equal(scale(X, one$center, one$scale) %*% one$rotation, one$x)
    expect_identical(one[["rotation"]], one$loadings)
    expect_identical(one$rot, one$load)
    expect_identical(one$score, one$scores)
    expect_identical(one$cent, one$center)
    expect_refusal(one$sdev, "vexp")
    expect_identical(summary(one)$rotation, one$loadings)
    expect_null(one$nothing)
  }
  expect_equal(saved$center, prcomp(X)$center)
  expect_true(saved$centered)
  expect_false(pspca(X, 1, center = FALSE)$center)
})

test_that("scale. and rank. are scale and n_components", {
  expect_identical(pspca(X, rank. = 2, scale. = TRUE, retx = TRUE)$loadings, fit$loadings)
  expect_same_fit(update(pspca(x = X, rank. = 2), scale. = TRUE), fit)
  expect_same_fit(pspca(data = frame, formula = ~ . - site, rank. = 2, scale. = TRUE), fit)
  expect_same_fit(pspca_cov(cov(X), rank = 2, scale. = TRUE), fit)
  expect_refusal(pspca(X, 3, rank. = 2), "same option")
  expect_refusal(pspca(X, scale = FALSE, scale. = TRUE), "same option")
})

test_that("a formula takes data, subset and transformations", {
  expect_same_fit(pspca(~ . - site, frame, rank. = 2, scale. = TRUE), fit)
  north <- pspca(~ a + b + c, data = frame, subset = site == "north", n_components = 2)
  expect_equal(north$x, pspca(X[frame$site == "north", 1:3], 2)$x)
  expect_identical(nobs(north), 20L)
  curved <- pspca(formula = ~ exp(a) + scale(b) + I(c > 3) + d, data = frame, support = list(1:3), alpha = 0.01)
  expect_equal(predict(curved, frame[5:9, c("c", "b", "a")]), curved$x[5:9, , drop = FALSE])
  expect_refusal(predict(curved, frame[-1]), "lacks column 'exp\\(a\\)'")
  expect_refusal(pspca(~ ., frame), "'site' is of class character")
  expect_refusal(pspca(a ~ b, frame), "nothing on its left")
  expect_refusal(pspca(~ a + nowhere, frame), "nowhere")
  expect_identical(pspca(~ ., setNames(frame[1:2], c("a b", "c")), rank. = 1)$feature_names, c("a b", "c"))
})

test_that("na.action leaves rows out, and na.exclude keeps their places", {
  frame$b[3] <- NA
  omitted <- pspca(~ . - site, frame, rank. = 2)
  excluded <- pspca(~ . - site, frame, na.action = na.exclude, rank. = 2)
  expect_equal(omitted$x, pspca(X[-3, ], 2)$x)
  expect_identical(is.na(excluded$x[, 1]), is.na(prcomp(~ ., frame[1:7], na.action = na.exclude)$x[, 1]))
  expect_equal((fitted(excluded) + residuals(excluded))[-3, ], X[-3, ])
  expect_identical(dim(residuals(excluded)), dim(X))
  expect_identical(nobs(excluded), 39L)
  expect_output(print(excluded), "missing values: 1 row; 39 fitted")
  expect_true("a" %in% drawn_text(biplot(excluded)))
  first <- omitted$support[[1]][1]
  expect_equal(substitutes(omitted, frame, first), substitutes(pspca(X[-3, ], 2), X[-3, ], first))
  expect_refusal(pspca(~ a + b, frame, na.action = na.fail), "missing values")
})

test_that("update changes options, under either name, and the formula", {
  expect_same_fit(update(pspca(X, rank. = 3), rank. = 2, scale. = TRUE), fit)
  expect_same_fit(update(fit, scale = NULL), pspca(X, 2))
  expect_same_fit(update(pspca_cov(cor(X), 1), n_components = 2), fit)
  expect_same_fit(update(pspca(~ . - site, frame, rank. = 2), ~ . - a), pspca(X[, -1], 2))
  expect_refusal(update(fit, ~ . - a), "no formula")
  expect_refusal(update(saved, alpha = 0.9), "needs 'call'")
})

test_that("fitted values are the regression on the scores, and residuals the rest", {
  expect_equal(fitted(fit), fitted(lm(X ~ fit$scores)))
  expect_equal(residuals(fit), X - fitted(fit))
  expect_equal(residuals(saved, X[1:3, 7:1]), residuals(fit)[1:3, ])
  expect_equal(fitted(saved, X[1:3, ]), fitted(fit)[1:3, ])
  expect_refusal(residuals(saved), "Give the data as newdata")
  X <- X[40:1, ]
  expect_refusal(residuals(fit), "has changed")
})

test_that("a fit of format 1 derives what it can, and says what it lacks", {
  expect_identical(nobs(saved), 40L)
  expect_equal(saved$variable_correlation, cor(X, saved$scores))
  expect_equal(saved$score_deviation, apply(saved$scores, 2, sd))
  expect_refusal(distances(saved, X), "lacks")
  saved$scaled <- FALSE
  expect_refusal(plot(saved, "correlations"), "variable_correlation")
  expect_match(drawn_text(biplot(saved)), "lines: covariances", all = FALSE)
})

test_that("broom's tables have the columns that they have for prcomp", {
  skip_if_not_installed("broom")
  pca <- prcomp(X, scale. = TRUE)
  dense <- pspca(X, 7, alpha = 1, scale = TRUE)
  for (matrix in c("scores", "rotation", "pcs")) {
    theirs <- as.data.frame(broom::tidy(pca, matrix))
    ours <- broom::tidy(dense, matrix)[names(theirs)]
    expect_equal(ours[[1]], theirs[[1]])
    expect_equal(abs(ours[-1]), abs(theirs[-1]), tolerance = 1e-4)
  }
  expect_named(broom::augment(dense, frame), names(broom::augment(pca, frame)))
  expect_equal(broom::tidy(saved, "pcs")$cumulative, recomputed_cvexp(X, saved))
  expect_equal(broom::augment(saved, newdata = frame[2:3, ])$.fittedPC2, unname(fit$x[2:3, 2]))
  expect_equal(broom::augment(fit)$.rownames, rownames(X))
  south <- pspca(~ a + b, frame, site == "south", rank. = 1)
  expect_identical(broom::augment(south, frame)$site, rep("south", 20))
  expect_equal(broom::glance(saved)[c("cvexp", "nobs")], data.frame(cvexp = fit$cvexp[[2]], nobs = 40L))
  expect_refusal(broom::augment(fit, frame[1:3, ]), "as newdata")
})
