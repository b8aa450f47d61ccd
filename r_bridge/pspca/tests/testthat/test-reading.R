X <- sample_matrix()
fit <- pspca(X, scale = TRUE, alpha = 0.5, support = list(size = c("e", "b"), c("b", "g", "c")))

test_that("the names of support name the components", {
  expect_identical(colnames(predict(fit, X)), c("size", "SPC2"))
  expect_output(print(fit), "size: 2 variables")
  expect_refusal(pspca(X, support = list(a = 1, a = 2)), "two components 'a'")
})

test_that("contributions add up by group, however the groups are given", {
  expected <- rbind(early = colSums(fit$contributions[1:3, ]), late = colSums(fit$contributions[4:7, ]))
  labels <- rep(c("early", "late"), 3:4)
  expect_equal(contributions(fit, labels), expected)
  expect_equal(contributions(fit, rev(setNames(labels, letters[1:7]))), expected)
  expect_equal(contributions(fit, list(early = c("b", "c"), late = 4:7)), expected)
  expect_equal(colSums(contributions(fit, labels, absolute = TRUE)), c(size = 1, SPC2 = 1))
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

test_that("plots take titles and labels, and prcomp's arguments", {
  for (kind in c("contributions", "loadings", "correlations", "variance", "scores")) {
    expect_identical(sum(drawn_text(plot(fit, kind, main = "Mine")) == "Mine"), 1L)
  }
  expect_true("Mine" %in% drawn_text(plot(fit, main = "Mine", components = "size")))
  drawn <- drawn_text(biplot(fit, scale = 0, xlabs = rownames(X), ylabs = LETTERS[1:7], main = "Mine", cex = 0.5))
  expect_true(all(c("row40", LETTERS[1:7], "Mine") %in% drawn))
  expect_true("Component" %in% drawn_text(plot(fit, type = "l")))
  expect_false("SPC2" %in% drawn_text(screeplot(fit, npcs = 1)))
  expect_refusal(biplot(fit, xlabs = 1:3), "40 entries")
})

test_that("groups get a legend, and a measurement a colour bar", {
  expect_true(all(c("odd", "even") %in% drawn_text(biplot(fit, groups = rep(c("odd", "even"), 20)))))
  expect_identical(intersect(drawn_text(plot(fit, "scores", groups = c(101:139, 141))), 101:141), c("141", "121", "101"))
})

test_that("every plot fits a small device", {
  many <- pspca(X, 7, scale = TRUE)
  path <- pspca_path(X, 3)
  grDevices::pdf(NULL, width = 1.5, height = 1.5)
  on.exit(grDevices::dev.off())
  before <- par("cex", "mar", "mfrow")
  for (kind in c("contributions", "correlations", "variance")) expect_silent(plot(many, kind, components = 1:7))
  expect_silent(plot(many, "correlations", curve = TRUE))
  expect_silent(plot(many, components = 1))
  expect_silent(biplot(many))
  expect_silent(screeplot(many, type = "lines"))
  expect_silent(plot(path))
  expect_equal(par("cex", "mar", "mfrow"), before)
})

test_that("messages are spelt as R is", {
  expect_refusal(pspca(X, scale = c(1, 2)), "TRUE or FALSE; got c\\(1, 2\\)")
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
