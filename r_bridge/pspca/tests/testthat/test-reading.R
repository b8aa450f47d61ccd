X <- sample_matrix()
fit <- pspca(X, scale = TRUE, alpha = 0.5, support = list(size = c("e", "b"), c("b", "g", "c")))

test_that("the names of support name the components", {
  expect_identical(colnames(predict(fit, X)), c("size", "SPC2"))
  expect_output(print(fit), "size: 2 variables")
  expect_refusal(pspca(X, support = list(a = 1, a = 2)), "two components 'a'")
})

test_that("contributions add up by group, however the groups are given", {
  sizes <- abs(fit$contributions)
  expected <- rbind(early = colSums(sizes[1:3, ]), late = colSums(sizes[4:7, ]))
  labels <- rep(c("early", "late"), 3:4)
  expect_equal(contributions(fit, labels), expected)
  expect_equal(contributions(fit, rev(setNames(labels, letters[1:7]))), expected)
  expect_equal(contributions(fit, list(early = c("b", "c"), late = 4:7)), expected)
  expect_equal(colSums(contributions(fit, labels, absolute = FALSE)), colSums(fit$contributions))
  expect_identical(rownames(contributions(fit)), c("b", "c", "e", "g"))
  expect_refusal(contributions(fit, list(early = 1:3)), "no group for columns 'e', 'g'")
  expect_refusal(contributions(fit, list(early = 1:3, late = 3:7)), "more than one group")
  expect_refusal(contributions(fit, 1:2), "each of the 7")
})

test_that("fits are compared side by side", {
  three <- pspca(X, 3, scale = TRUE)
  both <- pspca_compare(fit, searched = three)
  expect_identical(rownames(both$fits), c("fit", "searched"))
  expect_equal(as.data.frame(both)$vexp, unname(c(fit$vexp, three$vexp)))
  expect_equal(both$contributions[[2]]["g", "fit"], fit$contributions["g", 2])
  expect_identical(pspca_compare(list(fit = fit, searched = three)), both)
  expect_output(print(both), "Component 3")
  expect_refusal(pspca_compare(fit), "at least two")
  expect_refusal(pspca_compare(fit, pspca(X[, -1], 1)), "'fit2' differs")
})

test_that("print explains a dense fit, and the shares of wide data", {
  expect_output(print(pspca(X, 1, alpha = 1)), "alpha = 1 keeps all")
  expect_output(print(pspca(X[1:5, ], 1)), "describe the training rows; cv")
  expect_no_match(capture_output(print(fit)), "training rows|alpha = 1|spread")
})

test_that("a variable in a small unit does not seem to matter most", {
  X[, "a"] <- X[, "a"] / 1000
  mixed <- pspca(X, alpha = 0.01, support = list(c("a", "e")))
  effects <- abs(mixed$loadings[c("a", "e"), 1]) * apply(X[, c("a", "e")], 2, sd)
  shares <- contributions(mixed, standardized = TRUE, absolute = TRUE)[, 1]
  expect_equal(shares, effects / sum(effects))
  expect_gt(abs(mixed$contributions["a", 1]), 0.99)
  expect_output(print(mixed), sprintf("differ widely.*standardised contributions.*%.1f%%", 100 * shares[["e"]]))
  expect_match(drawn_text(plot(mixed)), "standardised", all = FALSE)
})

test_that("every variable has its correlation with each component, and spectra are drawn as curves", {
  unscaled <- pspca(X, 2)
  expect_equal(unscaled$variable_correlation, cor(X, unscaled$scores))
  expect_true(all(letters[1:7] %in% drawn_text(plot(unscaled, "correlations"))))
  spectra <- X[, 1:3] %*% outer(1:3, 1:60, function(i, j) dnorm(j, 15 * i, 8))
  colnames(spectra) <- paste(1000 + 10 * 1:60, "nm")
  drawn <- drawn_text(plot(pspca(spectra, 2), "correlations"))
  expect_true("1200" %in% drawn)
  expect_no_match(drawn, "nm")
})

test_that("distances are Mahalanobis's and the regression's, and flag a row that breaks the pattern", {
  found <- distances(fit, level = 0.99)
  expect_equal(found$t2, mahalanobis(fit$scores, 0, cov(fit$scores)))
  expect_equal(found$q, rowSums(residuals(lm(scale(X) ~ fit$scores))^2))
  expect_equal(pf(found$t2_limit * 40 * 38 / (2 * (40^2 - 1)), 2, 38), 0.99)
  odd <- replace(X, cbind(5, 1), 100)
  flagged <- distances(fit, odd[, 7:1], level = 0.9999)
  expect_identical(which(as.data.frame(flagged)$q_flagged), 5L)
  expect_output(print(flagged), "1 of 40 rows beyond a 99.99% limit.*row5")
  expect_identical(grep("^row", drawn_text(plot(flagged)), value = TRUE), "row5")
  expect_equal(distances(pspca_cov(cov.wt(X), 2), X)$t2_limit, qchisq(0.95, 2))
  expect_false(any(as.data.frame(distances(pspca(X, 7)))$q_flagged))
  expect_refusal(distances(fit, X, level = 95), "between 0 and 1")
})

test_that("plots take titles and labels, and prcomp's arguments", {
  for (kind in c("contributions", "loadings", "correlations", "structure", "variance", "scores", "biplot")) {
    expect_identical(sum(drawn_text(plot(fit, kind, main = "Mine")) == "Mine"), 1L)
  }
  expect_true("Mine" %in% drawn_text(plot(fit, main = "Mine", components = "size")))
  drawn <- drawn_text(biplot(fit, scale = 0, xlabs = rownames(X), ylabs = LETTERS[1:7], main = "Mine", cex = 0.5))
  expect_true(all(c("row40", LETTERS[1:7], "Mine") %in% drawn))
  expect_silent(drawn_text(biplot(fit, col = c("grey", "red"), cex = c(0.5, 1), expand = 2)))
  expect_true("Component" %in% drawn_text(plot(fit, type = "l")))
  expect_false("SPC2" %in% drawn_text(screeplot(fit, npcs = 1)))
  expect_refusal(biplot(fit, xlabs = 1:3), "40 entries")
})

test_that("groups get a legend, and a measurement a colour bar", {
  expect_true(all(c("odd", "even") %in% drawn_text(biplot(fit, groups = rep(c("odd", "even"), 20)))))
  drawn <- drawn_text(plot(fit, "scores", groups = c(101:139, 141)))
  expect_identical(intersect(drawn, 101:141), c("141", "121", "101"))
  drawn <- drawn_text(plot(fit, "scores", groups = as.Date("2020-01-01") + 1:40))
  expect_length(grep("^2020", drawn), 3)
})

test_that("every plot fits a small device", {
  many <- pspca(X, 7, scale = TRUE)
  path <- pspca_path(X, 3)
  grDevices::pdf(NULL, width = 1.5, height = 1.5)
  on.exit(grDevices::dev.off())
  before <- par("cex", "mar", "mfrow")
  for (kind in c("contributions", "correlations", "structure", "variance")) {
    expect_silent(plot(many, kind, components = 1:7))
  }
  expect_silent(plot(many, "correlations", curve = TRUE))
  expect_silent(plot(many, components = 1))
  expect_silent(biplot(many))
  expect_silent(biplot(many, groups = rownames(X)))
  expect_silent(plot(distances(many)))
  expect_silent(screeplot(many, type = "lines"))
  expect_silent(plot(path))
  expect_equal(par("cex", "mar", "mfrow"), before)
})

test_that("messages are spelt as R is", {
  expect_refusal(pspca(X, scale = c(1, 2)), "TRUE or FALSE; got c\\(1, 2\\)")
  expect_refusal(pspca(X, center = colMeans(X)), "fit scale\\(X, center, scale\\)")
  expect_refusal(pspca(data.frame(`a;b;c` = X[, 1], check.names = FALSE)), "dec = \",\"")
  expect_refusal(pspca(X, progress = 3), "NULL, TRUE or FALSE")
  expect_refusal(pspca(X, selection = "exact", objective = "cvexp"), "selection = \"exact\"")
  expect_refusal(pspca(X, include = "None [1] a=True"), "'None \\[1\\] a=True'")
})

test_that("wrong folds and weights are named by their row, from 1", {
  expect_refusal(pspca(X, cv = 1:3), "each of the 40 rows")
  expect_refusal(pspca(X, cv = list(1:20, 21:40)), "pair")
  expect_refusal(pspca(X, cv = list(list(0:20, 21:40))), "from 1 to 40, not 0")
  expect_refusal(pspca(X, cv = list(list(1:21, 21:40))), "row 21")
  expect_refusal(pspca(X, sample_weight = c(-1, 2:40)), "row 1 has -1")
  expect_refusal(pspca(X, missing = "mean"), "'raise', 'drop', 'em'")
  expect_refusal(pspca(replace(X, 2, Inf), missing = "drop"), "infinite values in column 'a', first in row 2")
})
