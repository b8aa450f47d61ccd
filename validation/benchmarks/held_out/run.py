"""`held-out`: what a fit keeps of rows, or cells, that it did not see."""

from validation.benchmarks.held_out import calibration, missing, promise, regression, rivals, shares

CONTENDERS = ("ours", "thresholding", "sklearn", "abess")
PARTS = {
    "default": shares.at_alpha,
    "equal": shares.at_cardinality,
    "rivals": rivals.compare,
    "cv": promise.per_component,
    "cv-panel": promise.panel,
    "cv-time": promise.times,
    "calibration": calibration.grid,
    "regression": regression.octane,
    "missing": missing.accuracy,
    "missing-time": missing.times,
}
