# Rows that belong together, and shares that the training rows would flatter.
X <- sample_matrix()
wide <- wide_matrix()
site <- rep(c("north", "south", "east", "west"), each = 10)
held_out <- function(...) pspca(X, 1, cardinality = 2, factors = 0, ...)$held_out

test_that("groups of any class stay together in folds", {
  expected <- held_out(cv = site)
  expect_false(isTRUE(all.equal(held_out(cv = 4), expected)))
  codes <- rep(4:1, each = 10)
  long <- bit64::as.integer64("9007199254740992") + codes
  for (groups in list(site, factor(site, rev(c(unique(site), "unused"))), codes / 10, Sys.Date() + codes, long)) {
    expect_equal(held_out(cv = 4, groups = groups), expected)
  }
  expect_equal(update(pspca(X, 1, cardinality = 2, factors = 0), cv = 4, groups = site)$held_out, expected)
})

test_that("a formula takes its groups from the data, and leaves them out of the dot", {
  frame <- data.frame(replace(X, 3, NA), place = site, id = bit64::as.integer64(2^53) + rep(1:4, each = 10))
  expected <- pspca(X[c(1:2, 4:35), ], 1, cardinality = 2, cv = site[c(1:2, 4:35)])
  fit <- pspca(~ . - id, frame, subset = 1:35, groups = place, cv = 4, rank. = 1, cardinality = 2)
  expect_identical(fit$feature_names, letters[1:7])
  expect_equal(fit$held_out, expected$held_out)
  expect_equal(update(fit, groups = site)$held_out, expected$held_out)
  by_id <- pspca(~ . - place, frame, subset = 1:35, groups = id, cv = 4, rank. = 1, cardinality = 2)
  expect_equal(by_id$held_out, expected$held_out)
  expect_equal(residuals(fit), residuals(expected, X[c(1:2, 4:35), ]))
  expect_same_fit(update(fit, groups = NULL, cv = NULL), update(expected, cv = NULL))
})

test_that("faulty groups are refused in R's terms", {
  expect_refusal(held_out(cv = 4, groups = site[-1]), "each of the 40 rows; it has 39")
  expect_refusal(held_out(cv = 4, groups = replace(site, 7, NA)), "row 7 has NA")
  expect_refusal(held_out(cv = 4, groups = data.frame(site, site)), "interaction")
  expect_refusal(held_out(cv = 5, groups = site), "cv = 5 needs a group for each fold")
  expect_refusal(held_out(cv = rep(1:2, 20), groups = site), "both sides of a fold. Give a number of folds")
  expect_refusal(held_out(cv = "five"), "number of folds, \\(train, test\\) pairs, or a fold label")
  expect_refusal(pspca(~ ., as.data.frame(X), groups = nowhere), "nowhere")
})

test_that("stability resamples whole groups", {
  twice <- X[rep(1:40, each = 2), ] + 1e-9 * sin(1:560)
  found <- pspca_stability(twice, 2, resamples = 6, groups = rep(rownames(X), each = 2))
  expect_equal(found$frequency, pspca_stability(X, 2, resamples = 6)$frequency)
  expect_output(print(found), "on left-out rows")
})

test_that("a path has its held-out shares, or says that it lacks them", {
  path <- pspca_path(X, 4, cv = 4, groups = site, factors = 0)
  expect_equal(path$held_out[2], held_out(cv = site)[[1]])
  expect_match(printed(path), sprintf("held out added .* %.1f%% %s", 100 * path$held_out[2], names(path$order)[2]))
  expect_true("kept of held-out rows" %in% drawn_text(plot(path)))
  untested <- pspca_path(wide, 4)
  expect_match(printed(untested), "describe the training rows")
  expect_match(drawn_text(plot(untested)), "on the training rows", all = FALSE)
  expect_no_match(c(printed(pspca_path(wide, 4, cv = 4)), printed(pspca_path(grouped_matrix(), 4))), "training rows")
  untested[c("held_out", "optimism", "n_samples")] <- NULL # as format 2 has it
  expect_match(printed(untested), "variance kept added")
})

test_that("tall data gets the caution too, where its training share flatters", {
  noise <- matrix(sin(seq_len(6000)^2), 100, 60)
  fit <- pspca(noise, 2, alpha = 0.8)
  expect_gt(fit$optimism, 0.02)
  expect_match(printed(fit), "Rows are few for so many variables")
  expect_match(drawn_text(screeplot(fit)), "on the training rows", all = FALSE)
})

test_that("a row that decides the held-out share is named as R names it", {
  wide[7, ] <- 30 * wide[7, ]
  expect_warning(pspca(wide, 1, cardinality = 2, cv = 4), "^Row 7 holds", class = "pspca_warning")
  expect_warning(pspca(~ ., as.data.frame(wide), subset = 3:16, rank. = 1, cardinality = 2, cv = 4), "^Row '7' holds")
  expect_identical(with_own_rows("Rows 0, 9 hold 80%", letters), "Rows 'a', 'j' hold 80%")
})
