"""R in both directions, through rpy2.

`r_spca`, `regsubsets`, `prcomp`, `varimax`, `principal`, `cov_wt` and `fiml` run R's own implementations on NumPy
arrays, for comparison.
`python -m r_bridge script.R` runs an R script in which `pspca()` exists. The folder `pspca/` is the R package.

Importing this package needs neither R nor rpy2; R starts at the first call.
"""

from r_bridge._reference import RSpcaResult, cov_wt, fiml, prcomp, principal, r_spca, regsubsets, spca_version, varimax
from r_bridge._session import RError, RUnavailableError, rpy2_requirement

__all__ = [
    "RError",
    "RSpcaResult",
    "RUnavailableError",
    "cov_wt",
    "fiml",
    "prcomp",
    "principal",
    "r_spca",
    "regsubsets",
    "rpy2_requirement",
    "spca_version",
    "varimax",
]
