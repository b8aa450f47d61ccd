"""`sparsity`: how many variables each selector, and each other tool, needs for the same variance explained."""

from validation.benchmarks.sparsity import panel, per_component

CONTENDERS = ("ours", "thresholding", "sklearn", "abess", "r", "greedy", "qr", "fastcan", "skmatter")
PARTS = {
    "reach": per_component.reach,
    "swap": per_component.swap,
    "tools": per_component.compare,
    "panel": panel.compare,
}
