# Rotated components, the number of components, and the plots that go with them.
X <- grouped_matrix()
fit <- pspca(X, "auto", rotation = "oblique", scale = TRUE)
groups_used <- function(fit) lapply(fit$support, function(chosen) unique(substr(names(chosen), 1, 1)))

test_that("a rotated fit finds the groups and their number, through every way in", {
  expect_setequal(groups_used(fit), list("a", "b", "c"))
  expect_equal(unname(fit$cvexp), recomputed_cvexp(X, fit))
  expect_same_fit(pspca(~ ., as.data.frame(X), rank. = "auto", rotation = "oblique", scale. = TRUE), fit)
  expect_same_fit(update(pspca(X, 1, scale = TRUE), rank. = "auto", rotation = "oblique"), fit)
  expect_same_fit(update(fit, rotation = NULL), pspca(X, 3, scale = TRUE))
  stable <- pspca_stability(X, "auto", resamples = 5, rotation = "oblique", scale = TRUE)
  expect_identical_fit(stable$fit, fit)
  expect_gt(min(stable$score_correlation), 0.9)
  expect_refusal(pspca(X, 2, rotation = "promax"), "must be NULL.*oblique")
  expect_warning(pspca(scale(poly(1:30, 4)), "auto"), "above noise", class = "pspca_warning")
})

test_that("$rotation stays the loadings, and pc_rotation is the option", {
  for (rotation in list(fit$rotation, fit$rot, fit[["rotation"]], summary(fit)$rotation)) {
    expect_identical(rotation, fit$loadings)
  }
  expect_identical(fit$pc_rotation, "oblique")
  expect_null(pspca(X, 2)$pc_rotation)
  expect_identical(fit$sco, fit$scores)
  expect_equal(scale(X, fit$center, fit$scale) %*% fit$rotation, fit$x)
})

test_that("with alpha = 1, the correlations are the loadings of R's varimax", {
  pca <- prcomp(X, scale. = TRUE, rank. = 3)
  theirs <- unclass(varimax(pca$rotation %*% diag(pca$sdev[1:3]), eps = 1e-14)$loadings)
  ours <- pspca(X, 3, alpha = 1, scale = TRUE, rotation = "varimax")$variable_correlation
  expect_equal(abs(ours), abs(theirs[, order(-colSums(theirs^2))]), tolerance = 1e-5, ignore_attr = TRUE)
})

test_that("a named support keeps its names, in any order", {
  scales <- list(last = 9:12, first = 1:4, middle = 5:8)
  given <- pspca(X, support = scales, rotation = "oblique", scale = TRUE)
  expect_identical(groups_used(given), list(last = "c", first = "a", middle = "b"))
  expect_gt(min(given$retained), 0.99)
  expect_match(printed(given), "components is [-+]0\\.\\d\\d, of (last|first) and (first|middle)\\.")
})

test_that("a covariance matrix knows its noise from n_samples or n.obs", {
  given <- pspca_cov(cor(X), "auto", rotation = "oblique", n_samples = 200)
  listed <- pspca_cov(cov.wt(X), rank. = "auto", rotation = "oblique", scale = TRUE)
  for (one in list(given, listed)) {
    expect_same_fit(one, fit)
    expect_equal(one$noise_vexp, (1 + sqrt(12 / 199))^2 / 12)
    expect_equal(nobs(one), 200)
  }
  expect_equal(distances(given, scale(X))$t2_limit, distances(fit)$t2_limit)
  expect_equal(nobs(pspca_cov(cov.wt(X), 1, n_samples = 50)), 50)
  expect_null(pspca_cov(list(cov = cov(X), n.obs = NA), 1)$noise_vexp)
  expect_refusal(pspca_cov(cor(X), "auto"), "needs n_samples")
})

test_that("a substitute's share is what the rotated component keeps with it", {
  chosen <- fit$support[[2]]
  found <- substitutes(fit, X, chosen[1], component = 2, limit = 1)
  refit <- update(fit, rank. = 3, alpha = 0.01, support = replace(fit$support, 2, list(c(found$column, chosen[-1]))))
  expect_equal(found$share, refit$retained[[2]])
})

test_that("the printed forms say how components correlate, and which variables follow them", {
  single <- update(fit, cardinality = 1)
  r <- cor(single$x)[upper.tri(diag(3))]
  said <- sprintf("rotated (oblique). The strongest correlation between components is %+.2f", r[which.max(abs(r))])
  expect_match(printed(single), said, fixed = TRUE)
  expect_match(printed(summary(single)), said, fixed = TRUE)
  expect_match(printed(summary(single)), "Added by the rotated PC")
  expect_match(printed(single), "SPC2: 1 variable, [0-9.]+% more of the variance \\(rotated PC2")
  others <- cor(X, single$x[, 1])[setdiff(grep(groups_used(single)[[1]], colnames(X)), single$support[[1]]), ]
  followers <- toString(sprintf("%s (%+.2f)", names(others), others)[order(-others)])
  expect_match(printed(single), paste("Unused, but correlated with it:", followers, "SPC2"), fixed = TRUE)
  expect_no_match(printed(single), "nearly the same|try rotation")
  twins <- pspca(X + 5 * rowMeans(X), 2, rotation = "oblique")
  expect_match(printed(twins), "nearly the same thing.*use rotation = \"varimax\"")
  expect_match(printed(update(fit, rotation = NULL)), "try rotation = \"oblique\"")
  expect_no_match(printed(update(fit, rotation = NULL, shared = TRUE)), "rotat|Unused")
})

test_that("the tidy tables of a rotated fit hold its numbers", {
  skip_if_not_installed("broom")
  expect_equal(broom::tidy(fit, "pcs")$cumulative, recomputed_cvexp(X, fit))
  expect_equal(broom::tidy(fit, "rotation")$value, as.vector(t(coef(fit))))
  expect_equal(broom::glance(fit)$max_correlation, max(abs(cor(fit$x) - diag(3))))
})

test_that("the structure plot sorts the variables into their components", {
  mixed <- pspca(X[, c(t(matrix(1:12, 4)))], 3, rotation = "oblique", scale = TRUE)
  from_top <- rev(intersect(drawn_text(plot(mixed, "structure")), colnames(X)))
  expect_identical(substr(from_top, 1, 1), rep(unlist(groups_used(mixed), use.names = FALSE), each = 4))
  expect_false(is.unsorted(-abs(mixed$variable_correlation[from_top[1:4], 1])))
  few <- drawn_text(plot(mixed, "structure", components = 2, max_variables = 4))
  expect_setequal(intersect(few, colnames(X)), names(sort(-abs(mixed$variable_correlation[, 2])))[1:4])
  many <- pspca(X[1:20, rep(1:12, 50)] + sin(1:12000), 1, cardinality = 1)
  expect_match(drawn_text(plot(many, "structure")), "strongest 500 of 600", all = FALSE)
  expect_match(drawn_text(plot(many, "structure")), "names the strongest", all = FALSE)
  expect_true("V1" %in% drawn_text(plot(pspca_cov(matrix(2), 1), "structure")))
})

test_that("the scree plot goes on past the last component, and has the noise line where that is known", {
  expect_equal(unname(fit$scree), prcomp(X, scale. = TRUE)$sdev[1:6]^2 / 12, tolerance = 1e-3)
  wanted <- c("SPC3", "PC4", "PC6", "noise level of the ordinary PCs", "rotated sparse component")
  expect_true(all(wanted %in% drawn_text(plot(fit, "variance"))))
  expect_identical(drawn_text(screeplot(fit)), drawn_text(plot(fit, "variance")))
  expect_identical(intersect(wanted[1:3], drawn_text(screeplot(fit, npcs = 4))), wanted[1:2])
  expect_false("PC4" %in% drawn_text(plot(fit, "variance", components = 1:2)))
  expect_true(all(c("6", wanted[4]) %in% drawn_text(screeplot(fit, type = "lines"))))
  expect_false(wanted[4] %in% drawn_text(screeplot(pspca_cov(cor(X), 2))))
  many <- pspca(X, 11, cardinality = 1, cv = 2, factors = 0)
  expect_match(drawn_text(screeplot(many)), sprintf("held-out rows, %.1f%%", 100 * many$held_out[[11]]), all = FALSE)
})
