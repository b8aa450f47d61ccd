"""`structure`: whether components follow the groups that are known in the data, and what `rotation` costs."""

from validation.benchmarks.structure import auto, naming, sizes, times

CONTENDERS = ("ours", "sklearn", "varimax")
PARTS = {"tools": naming.compare, "sizes": sizes.non_zeros, "time": times.ratios, "auto": auto.counts}
