# From a data frame with holes to a plot: what do a summer's air measurements have in common?
#
#   python -m r_bridge examples/air.R [plots.pdf]     or, with the R package installed,
#   Rscript examples/air.R [plots.pdf]

library(pspca)

fit <- pspca(~ Ozone + Solar.R + Wind + Temp, airquality, rank. = 2, scale. = TRUE, missing = "em")
print(fit)

cat("\nWhat would leaving out the incomplete days, or one shared panel, change?\n")
print(pspca_compare(em = fit, drop = update(fit, missing = "drop"), panel = update(fit, shared = TRUE))$fits)

cat("\nWhich days are unusual?\n")
unusual <- distances(fit, level = 0.99)
print(unusual)

file <- commandArgs(trailingOnly = TRUE)
if (length(file) > 0) {
  pdf(file[1])
  biplot(fit, groups = factor(airquality$Month, labels = month.name[5:9]))
  plot(unusual)
  invisible(dev.off())
}
