# Which few measurements summarise the mtcars table?
#
#   python -m r_bridge examples/cars.R [plots.pdf]     or, with the R package installed,
#   Rscript examples/cars.R [plots.pdf]

library(pspca)

fit <- pspca(mtcars, n_components = 3, alpha = 0.95, scale = TRUE, selection = "swap")
print(fit)
print(summary(fit))

cat("\nWhere do more variables stop paying?\n")
path <- pspca_path(mtcars, max_cardinality = 6, scale = TRUE)
print(path)

first <- names(fit$support$SPC1)[1]
cat("\nWhat could replace ", first, " in the first component?\n", sep = "")
print(substitutes(fit, mtcars, first, limit = 3))

cat("\nScores from the selected columns alone:\n")
print(predict(fit, mtcars[1:3, fit$variables]))

file <- commandArgs(trailingOnly = TRUE)
if (length(file) > 0) {
  pdf(file[1])
  plot(fit)
  plot(fit, "variance")
  biplot(fit)
  plot(path)
  invisible(dev.off())
}
