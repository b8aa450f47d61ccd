# Numbers in other packages' classes.
skip_if_not_installed("bit64")
skip_if_not_installed("hardhat")

long <- function(values) {
  structure(bit64::as.integer64(values), dim = dim(values), dimnames = dimnames(values), names = names(values))
}
# Whole numbers of both signs, beyond R's integers.
X <- round(1e10 * (sample_matrix() - 3))
plain <- as.data.frame(X)
frame <- plain
frame[c("a", "c")] <- lapply(plain[c("a", "c")], long)
clean <- pspca(X, 2, include = "a")
counts <- rep_len(1:3, 40)
# Neighbours that are all the same double.
identifiers <- bit64::as.integer64("4611686018427387904") + rep(1:4, 10)

test_that("integer64 data counts as its values in every container", {
  nested <- plain[-1L]
  nested$a <- long(X[, "a", drop = FALSE])
  for (data in list(frame, long(X), nested[colnames(X)])) {
    expect_equal(pspca(data, 2, include = "a")$scores, clean$scores)
    expect_equal(pspca(~ ., data, rank. = 2, include = "a")$scores, clean$scores)
    expect_equal(predict(clean, data), clean$scores)
    expect_equal(residuals(clean, data), residuals(clean, X))
    expect_equal(distances(clean, data), distances(clean, X))
    expect_equal(substitutes(clean, data, "a"), substitutes(clean, X, "a"))
  }
  expect_equal(predict(clean, long(X[1, ])), predict(clean, X[1, ]))
  expect_equal(pspca_path(long(X), 3), pspca_path(X, 3))
  expect_same_fit(pspca(~ ., as.list(frame), rank. = 2, include = "a"), clean)
  expect_s3_class(frame$a, "integer64")
  skip_if_not_installed("zoo")
  expect_same_fit(pspca(zoo::zoo(long(X)), 2, include = "a"), clean)
})

test_that("integer64 moments count as their values", {
  moments <- list(cov = round(1e6 * cov(sample_matrix())), center = X[1, ], n.obs = 40)
  expected <- pspca_cov(moments, 2)
  expect_identical_fit(pspca_cov(lapply(moments, long), 2), expected)
  expect_equal(pspca_cov(long(moments$cov), 2, mean = long(X[1, ]))$mean, expected$mean)
})

test_that("a formula's terms see the values of integer64, in the data or beside it", {
  formula <- ~ scale(a) + I(c / 3e10) + poly(a, 2)
  expected <- pspca(formula, plain, rank. = 2)
  fit <- pspca(formula, frame, rank. = 2)
  expect_equal(fit$scores, expected$scores)
  expect_equal(predict(fit, frame[1:5, ]), expected$scores[1:5, ])
  expect_equal(residuals(fit), residuals(expected))
  beside <- with(frame, pspca(~ scale(a) + I(c / 3e10) + poly(a, 2), rank. = 2))
  expect_equal(unname(beside$scores), unname(expected$scores))
  expect_same_fit(pspca(~ scale(frame$a) + frame$b), with(list(frame = plain), pspca(~ scale(frame$a) + frame$b)))
})

test_that("the NA of integer64 is a missing value", {
  frame$a[4] <- NA
  expect_refusal(pspca(frame), "column 'a', first in row 4")
  expect_refusal(pspca(long(replace(X, 4, NA))), "column 'a', first in row 4")
  expect_same_fit(pspca(~ ., frame, rank. = 2), pspca(X[-4, ], 2))
  expect_refusal(pspca(X, sample_weight = long(replace(counts, 4, NA))), "row 4 has NA")
})

test_that("weights count as their values, whatever their class", {
  expected <- pspca(X, 2, sample_weight = counts)
  first <- expected$variables[1]
  classes <- list(long, hardhat::frequency_weights, hardhat::importance_weights, vctrs::new_vctr)
  for (weights in lapply(classes, function(wrap) wrap(counts))) {
    expect_identical_fit(pspca(X, 2, sample_weight = weights), expected)
    expect_same_fit(pspca(~ ., plain, weights = weights, rank. = 2), expected)
    with_weights <- plain
    with_weights$w <- weights
    expect_same_fit(pspca(~ ., with_weights, weights = w, rank. = 2), expected)
    expect_same_fit(pspca(with_weights, 2, scale = TRUE), pspca(cbind(X, w = counts), 2, scale = TRUE))
    expect_equal(substitutes(expected, X, first, sample_weight = weights), substitutes(expected, X, first))
  }
})

test_that("options take integer64", {
  expect_identical_fit(
    pspca(X, long(2), cardinality = long(2:3), include = long(1), exclude = list(long(2)), cv = long(3),
          random_state = long(7)),
    pspca(X, 2, cardinality = 2:3, include = 1, exclude = 2, cv = 3, random_state = 7)
  )
  expect_same_fit(pspca(X, alpha = 0.01, support = list(long(1:2))), pspca(X, alpha = 0.01, support = list(1:2)))
  expect_equal(substitutes(clean, X, long(1), long(2), long(3)), substitutes(clean, X, 1, 2, 3))
  expect_equal(contributions(clean, list(all = long(1:7))), contributions(clean, list(all = 1:7)))
  for (result in list(clean, pspca_path(X, 3), distances(clean, X, 0.5), pspca_compare(clean, clean))) {
    expect_identical(
      capture_output(print(result, max_variables = long(1), max_rows = long(1))),
      capture_output(print(result, max_variables = 1, max_rows = 1))
    )
  }
  expect_identical(drawn_text(plot(clean, components = long(2))), drawn_text(plot(clean, components = 2)))
})

test_that("long identifiers stay apart as labels and in a subset", {
  expected <- pspca(X, 1, cardinality = 2, cv = rep(1:4, 10))$held_out
  expect_equal(pspca(X, 1, cardinality = 2, cv = identifiers)$held_out, expected)
  expect_equal(pspca(~ ., frame, rank. = 1, cardinality = 2, cv = identifiers)$held_out, expected)
  expect_true(all(as.character(identifiers) %in% drawn_text(biplot(clean, groups = identifiers))))
  expect_identical(drawn_text(biplot(clean, groups = frame$a)), drawn_text(biplot(clean, groups = plain$a)))
  expect_identical(rownames(contributions(clean, identifiers[1:7])), as.character(identifiers[1:4]))
  expect_identical(rownames(contributions(clean, long(rep(1e5, 7)))), "100000")
  frame$id <- identifiers
  expect_silent(fit <- pspca(~ . - id, frame, subset = id != identifiers[1], rank. = 2))
  expect_same_fit(fit, pspca(X[-seq(1, 40, by = 4), ], 2))
  expect_same_fit(pspca(~ . - id, frame, subset = long(1:30), rank. = 2), pspca(X[1:30, ], 2))
})
