# autoplot and factoextra draw true numbers.

X <- sample_matrix()
frame <- data.frame(X, site = rep(c("north", "south"), 20))
fit <- pspca(X, alpha = 0.01, support = list(size = c("e", "b"), c("b", "g", "c"), "a"))
added <- 100 * diff(c(0, recomputed_cvexp(X, fit)))

# ggfortify and factoextra call functions that later releases of ggplot2 deprecate.
quietly <- function(code) {
  suppressWarnings(code)
}

drawn_points <- function(plot, layer = 1L) {
  unname(as.matrix(quietly(ggplot2::layer_data(plot, layer))[c("x", "y")]))
}

test_that("autoplot draws the scores, with the share that each component adds", {
  skip_if_not_installed("ggplot2")
  plot <- ggplot2::autoplot(fit, frame, x = 3, y = "size") + ggplot2::aes(colour = site)
  expect_equal(drawn_points(plot), unname(fit$scores[, c(3, 1)]))
  expect_identical(as.integer(ggplot2::layer_data(plot)$group), rep(1:2, 20))
  titles <- c(sprintf("%s (%.1f%%)", c("SPC3", "size"), added[c(3, 1)]), "2 of 3 components")
  expect_true(all(titles %in% drawn_text(print(plot))))
  expect_refusal(ggplot2::autoplot(fit, frame[1:3, ]), "rows that were fitted")
  expect_refusal(ggplot2::autoplot(fit, y = 1), "two different")
  expect_refusal(ggplot2::autoplot(pspca(X, 1)), "needs two components")
  expect_refusal(ggplot2::autoplot(pspca_cov(cov(X), 2)), "no scores")
})

test_that("autoplot takes ggfortify's arguments, and its arrows are correlations", {
  skip_if_not_installed("ggfortify")
  plot <- quietly(ggplot2::autoplot(fit, frame, colour = "site", loadings = TRUE, loadings.label = TRUE, scale = 0))
  expect_equal(drawn_points(plot), unname(fit$scores[, 1:2]))
  used <- c("b", "c", "e", "g")
  tips <- as.matrix(quietly(ggplot2::layer_data(plot, 2L))[c("xend", "yend")])
  ratios <- tips / cov(scale(X[, used]), fit$scores[, 1:2])
  expect_equal(as.vector(ratios), rep(abs(ratios[1]), 8))
  drawn <- quietly(drawn_text(print(plot)))
  expect_identical(intersect(letters, drawn), used)
  expect_true("north" %in% drawn)
  labelled <- quietly(drawn_text(print(ggplot2::autoplot(fit, label = TRUE, xlab = "Mine"))))
  expect_true(all(c("Mine", rownames(X)) %in% labelled))
})

test_that("autoplot leaves out the rows that have no scores", {
  skip_if_not_installed("ggfortify")
  frame$b[3] <- NA
  for (action in list(na.omit, na.exclude)) {
    holed <- pspca(~ . - site, frame, na.action = action, rank. = 2)
    plot <- quietly(ggplot2::autoplot(holed, frame, colour = "site", loadings = TRUE))
    expect_identical(plot$data$site, frame$site[-3])
    expect_false(anyNA(quietly(ggplot2::layer_data(plot, 2L))$xend))
  }
})

test_that("factoextra draws the scores, and shares of the data's variance", {
  skip_if_not_installed("factoextra")
  drawable <- as_factoextra(fit)
  expect_equal(drawn_points(quietly(factoextra::fviz_eig(drawable)))[, 2], added)
  rows <- quietly(factoextra::fviz_pca_ind(drawable, axes = 2:3, col.ind = "cos2", geom = "point"))
  expect_equal(drawn_points(rows), unname(fit$scores[, 2:3]))
  expect_true(all(sprintf("Dim%d (%g%%)", 2:3, round(added[2:3], 1)) %in% quietly(drawn_text(print(rows)))))
  variables <- quietly(factoextra::fviz_pca_var(drawable))$data
  expect_equal(cbind(variables$x, variables$y), unname(cor(X, fit$scores[, 1:2])))
  expect_true(all(c("a", "row1") %in% quietly(drawn_text(print(factoextra::fviz_pca_biplot(drawable))))))
})

test_that("squared cosines add up although the components are correlated", {
  drawable <- as_factoextra(fit)
  Z <- scale(X, scale = FALSE)
  in_plane <- fitted(lm(t(Z) ~ 0 + t(fit$pattern[1:2, ])))
  expect_equal(rowSums(drawable$ind$cos2[, 1:2]), colSums(in_plane^2) / rowSums(Z^2))
  expect_equal(rowSums(drawable$var$cos2[, 1:2]), colSums(fitted(lm(Z ~ fit$scores[, 1:2]))^2) / colSums(Z^2))
})

test_that("at alpha = 1, factoextra gets what it works out for prcomp", {
  skip_if_not_installed("factoextra")
  ours <- as_factoextra(pspca(X, 3, alpha = 1, scale = TRUE))
  theirs <- prcomp(X, scale. = TRUE)
  expect_equal(unname(ours$eig), unname(as.matrix(factoextra::get_eig(theirs))[1:3, ]))
  expect_equal(ours$ind$cos2, factoextra::get_pca_ind(theirs)$cos2[, 1:3])
  expect_equal(ours$var$cos2, factoextra::get_pca_var(theirs)$cos2[, 1:3])
  expect_equal(ours$ind$contrib, prop.table(theirs$x[, 1:3]^2, 2) * 100, ignore_attr = TRUE)
})

test_that("as_factoextra takes new rows, holes, covariance fits and saved fits", {
  expect_equal(as_factoextra(fit, frame[2:3, ])$ind$cos2, as_factoextra(fit)$ind$cos2[2:3, ])
  frame$b[3] <- NA
  excluded <- as_factoextra(pspca(~ . - site, frame, na.action = na.exclude, rank. = 2))
  for (values in excluded$ind) expect_identical(which(is.na(values[, 1])), c(row3 = 3L))
  expect_null(as_factoextra(pspca_cov(cov(X), 2))$ind)
  saved <- readRDS(test_path("fit-format-1.rds"))
  expect_refusal(as_factoextra(saved), "Give the data as X")
  expect_equal(as_factoextra(saved, X), as_factoextra(pspca(X, 2, scale = TRUE)))
  expect_output(print(as_factoextra(fit)), "size")
})

test_that("row 1 of the summary's importance is the number of variables", {
  expect_equal(summary(fit)$importance[1, ], c(size = 2, SPC2 = 3, SPC3 = 1))
})
