# What does my questionnaire measure, and what is its short form? The analysis of docs/questionnaire.md, beside psych.
#
#   python -m r_bridge examples/questionnaire.R [plots.pdf]     or, with the R package installed,
#   Rscript examples/questionnaire.R [plots.pdf]

library(pspca)

# Skipped answers stay as holes. The weights give men and women equal say.
items <- psych::bfi[1:25]
weights <- 1 / ave(psych::bfi$gender, psych::bfi$gender, FUN = length)
fit <- pspca(items, "auto", scale = TRUE, missing = "em", sample_weight = weights, rotation = "oblique")
short <- update(fit, cardinality = 3)
print(short)

cat("\nWould another sample choose these items?\n")
stability <- pspca_stability(items, 5,
  cardinality = 3, scale = TRUE, missing = "em", sample_weight = weights, rotation = "oblique"
)
print(stability)

cat("\nThe published scales, beside psych's mean of the keyed items\n")
keys <- split(names(items), substr(names(items), 1, 1))
scales <- update(fit, n_components = 5, support = keys, alpha = 0.9)
means <- psych::scoreItems(psych::bfi.keys, items)$scores
cat("correlations:", sprintf("%.2f", diag(cor(scales$scores, means))), "\n")

# psych's short form: the three largest loadings of each varimax component.
theirs <- psych::principal(items, 5, weight = weights)
largest <- lapply(1:5, function(j) names(sort(-abs(theirs$loadings[, j])))[1:3])
rival <- update(fit, n_components = 5, support = largest, alpha = 0.5)
strongest <- function(correlations) unname(split(names(items), max.col(abs(correlations), "first")))
cat("\npsych groups the items alike:", setequal(strongest(theirs$loadings), strongest(fit$variable_correlation)), "\n")
cat("Its short form:", sort(unlist(largest)), "\n")
cat("Ours:", sort(names(items)[rowSums(short$loadings != 0) > 0]), "\n")

# Cronbach's alpha of standardised items, each turned the way of its loading.
reliability <- function(loadings) {
  used <- loadings != 0
  total <- sum(cor(items[used], use = "pairwise") * tcrossprod(sign(loadings[used])))
  sum(used) / (sum(used) - 1) * (1 - sum(used) / total)
}
judge <- function(form) c(kept = form$rcvexp[[5]], reliability = mean(apply(form$loadings, 2, reliability)))
cat("\nThe share of five PCs' variance, and the scales' mean Cronbach's alpha\n")
print(round(rbind(`pspca, 15 items` = judge(short), `psych, 15 items` = judge(rival), `all 25` = judge(scales)), 3))

file <- commandArgs(trailingOnly = TRUE)
if (length(file) > 0) {
  pdf(file[1])
  screeplot(fit)
  plot(fit, "structure")
  plot(stability)
  invisible(dev.off())
}
