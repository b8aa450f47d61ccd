X <- sample_matrix()
fit <- pspca(X, scale = TRUE, alpha = 0.5, support = list(c("e", "b"), c("b", "g", "c")))

test_that("predict applies the training centre and scale, to a batch or a row", {
  expect_identical(predict(fit), fit$scores)
  expect_equal(predict(fit, X), fit$scores)
  expect_equal(predict(fit, X[5, , drop = FALSE]), fit$scores[5, , drop = FALSE])
  expect_equal(predict(fit, X[5, 7:1])[1, ], fit$scores[5, ])
  expect_identical(dim(predict(fit, X[0, ])), c(0L, 2L))
})

test_that("predict matches columns by name", {
  expect_equal(predict(fit, data.frame(id = "text", X[, 7:1])), fit$scores)
  expect_equal(predict(fit, X[, c("g", "b", "e", "c")]), fit$scores)
  expect_equal(predict(fit, replace(X, 1, NA)), fit$scores)
  expect_equal(predict(fit, data.frame(id = "text", X[, c("g", "b", "e", "c")])), fit$scores)
  expect_refusal(predict(fit, replace(X, 43, NA)[, 7:1]), "column 'b', first in row 3")
  expect_refusal(predict(fit, as.data.frame(replace(X, 43, NA))[c(7, 2, 5, 3)]), "column 'b', first in row 3")
  expect_refusal(predict(fit, X[, -2]), "lacks column 'b'")
  expect_refusal(predict(fit, cbind(X[, 7:1], b = 0)), "'b' is repeated")
  expect_refusal(predict(fit, new_data = X), "only a fit and newdata")
})

test_that("predict matches by position when either side has no names", {
  expect_equal(predict(fit, unname(X)), `rownames<-`(fit$scores, NULL))
  expect_refusal(predict(fit, unname(X[, -1])), "6 columns, but the fit was made on 7")
  expect_refusal(predict(fit, unname(X[, c("b", "c", "e", "g")])), "4 columns")
  unnamed <- pspca(unname(X), 2)
  expect_equal(predict(unnamed, X), `rownames<-`(unnamed$scores, rownames(X)))
})

test_that("a fit to a covariance matrix scores new data only", {
  from_cov <- pspca_cov(cov(X), scale = TRUE, alpha = 0.5, support = fit$support)
  expect_equal(predict(from_cov, scale(X, scale = FALSE)), fit$scores)
  expect_refusal(predict(from_cov), "no scores")
  expect_refusal(biplot(from_cov), "no scores")
})

test_that("print names each component's variables, and coef gives the loadings", {
  expect_output(print(fit), "2 components from 4 of 7 variables.*SPC1: 2 variables.*SPC2: 3 variables")
  expect_output(print(fit, max_variables = 2), "and 1 more")
  expect_identical(coef(fit), fit$loadings)
})

test_that("summary gives shares of the total variance, not of the fitted components", {
  cumulative <- summary(fit)$importance["cvexp", ]
  expect_equal(unname(cumulative), recomputed_cvexp(X, fit))
  expect_output(print(summary(fit)), paste(c("Cumulative", sprintf("%.3f", cumulative)), collapse = " +"))
})

test_that("plots label the variables in use and no others", {
  labels <- function(code) intersect(letters, drawn_text(code))
  expect_identical(labels(plot(fit)), c("b", "c", "e", "g"))
  expect_identical(labels(plot(fit, "loadings", components = 1)), c("b", "e"))
  expect_identical(labels(biplot(fit, max_variables = 4)), c("b", "c", "e", "g"))
  expect_true(all(c("SPC2", "ordinary PC", "Mine") %in% drawn_text(plot(fit, "variance", ylab = "Mine"))))
})

test_that("plots leave the graphical parameters as they were", {
  drawn_text({
    par(cex = 0.9)
    before <- par("mfrow", "mar", "cex")
    plot(fit)
    expect_equal(par("mfrow", "mar", "cex"), before)
  })
})

test_that("a plot that cannot be drawn says why", {
  expect_refusal(plot(fit, "pie"), "kind must be one of")
  expect_refusal(plot(fit, components = 3), "from 1 to 2")
  expect_refusal(biplot(fit, c(1, 1)), "two different")
  expect_refusal(biplot(pspca(X, 1)), "needs two components")
})
