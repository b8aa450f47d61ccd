"""`speed`: the price of sparse components, over that of plain PCA and of the other sparse PCA tools."""

from validation.benchmarks.speed import large, small, startup
from validation.common.resources import machine

CONTENDERS = (*small.METHODS, "pca", "sklearn", "r")
PARTS = {"machine": machine, "fits": small.fits, "large": large.ratios, "startup": startup.ratios}
