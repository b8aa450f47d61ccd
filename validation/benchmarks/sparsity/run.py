"""`sparsity`: how many variables each selector, and each other tool, needs for the same variance explained."""

from validation.benchmarks.sparsity import per_component

CONTENDERS = ("ours", "thresholding", "sklearn", "abess", "r")
PARTS = {"reach": per_component.reach, "swap": per_component.swap, "tools": per_component.compare}
