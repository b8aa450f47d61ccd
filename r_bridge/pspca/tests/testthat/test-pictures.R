# Pictures read true: bars have one signed scale, titles own up to what is left out, and names stay apart.

X <- sample_matrix()
seven <- pspca(X, 7, scale = TRUE)

test_that("bars point the way of their sign, on one scale whatever the length of the names", {
  colnames(X)[5] <- "a much longer name"
  fit <- pspca(X, scale = TRUE, alpha = 0.01, support = list(c(5, 2), c(2, 7, 3, 1)))
  shares <- unlist(lapply(1:2, function(j) {
    used <- unname(fit$contributions[fit$support[[j]], j])
    used[order(abs(used))]
  }))
  expect_lt(min(shares), 0)
  lengths <- bar_lengths(plot(fit))
  expect_equal(lengths / max(lengths), shares / max(shares), tolerance = 1e-3)
})

test_that("variables are sorted by the quantity that is shown", {
  X[, "e"] <- X[, "e"] / 7
  mixed <- pspca(X, alpha = 0.01, support = list(c("a", "e")))
  effects <- abs(contributions(mixed, standardized = TRUE))
  expect_gt(effects["a", 1], effects["e", 1])
  shares <- sprintf("%+.1f%%", 100 * mixed$contributions[c("e", "a"), 1])
  expect_match(printed(mixed), paste("e a", shares[1], shares[2]), fixed = TRUE)
  expect_match(printed(mixed), "listed with their contributions")
  expect_identical(rev(intersect(drawn_text(plot(mixed)), letters)), c("e", "a"))
  expect_false(is.unsorted(abs(bar_lengths(plot(mixed)))))
})

test_that("a plot shows all components, or its title says how many", {
  count <- function(code) grep("of 7 components", drawn_text(code), value = TRUE)
  for (kind in c("contributions", "loadings", "correlations")) {
    expect_identical(count(plot(seven, kind)), "The first 6 of 7 components")
    expect_length(count(plot(seven, kind, components = 1:7)), 0)
    expect_match(count(plot(seven, kind, main = "Mine")), "^The first 6 of 7 components")
    expect_match(count(plot(seven, kind, components = 3)), "^1 of 7 components")
  }
  expect_identical(count(plot(seven, "correlations", curve = TRUE)), "The first 6 of 7 components")
  expect_identical(count(plot(pspca_stability(X, 7, resamples = 2))), "The first 6 of 7 components")
  for (kind in c("scores", "biplot")) expect_identical(count(plot(seven, kind)), "The first 2 of 7 components")
  for (kind in c("structure", "variance")) {
    expect_length(count(plot(seven, kind)), 0)
    expect_identical(count(plot(seven, kind, components = c(1, 3))), "2 of 7 components")
  }
  expect_identical(count(screeplot(seven, npcs = 3, type = "lines")), "The first 3 of 7 components")
  expect_match(drawn_text(screeplot(seven, npcs = 3)), "^7 components: 100.0% of the variance", all = FALSE)
})

test_that("bars of correlations say when they leave variables out", {
  expect_match(drawn_text(plot(seven, "correlations", max_variables = 3)), "strongest 3 of 7 variables", all = FALSE)
  expect_no_match(drawn_text(plot(seven, "correlations")), "strongest")
})

test_that("names that differ only far from their start show that part", {
  colnames(X) <- paste("How much do you agree with statement", 101:107, "about yourself?")
  fit <- pspca(X, scale = TRUE, alpha = 0.01, support = list(1:6, 7))
  for (kind in c("contributions", "correlations", "structure", "biplot")) {
    drawn <- grep("about", drawn_text(plot(fit, kind)), value = TRUE)
    expect_setequal(substr(drawn, 1, 6), paste0("...", 101:107))
  }
})

test_that("long names leave the structure plot's account of its order legible", {
  colnames(X) <- paste(1:7, "is a rather long name")
  note <- grep("sorted by the", drawn_page(plot(pspca(X, 2), "structure")), value = TRUE, useBytes = TRUE)
  expect_gte(as.double(sub(".*Tf ([0-9.]+) .*", "\\1", note)), 9) # points
})

test_that("the scree plot has no tick beyond all of the variance", {
  X[, "a"] <- 100 * X[, "a"]
  for (type in c("barplot", "lines")) {
    numbers <- grep("^[0-9]+$", drawn_text(screeplot(pspca(X, 2), type = type)), value = TRUE)
    expect_identical(max(as.integer(numbers)), 100L)
  }
})
