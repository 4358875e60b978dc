"""A stylised transition by family limitation, like that of the paper's Figure 2, to hold real ones against.

The paper does not give its ratios, so these are made up: limitation starts in the class 6+, and reaches each
lower parity down to 1 a few cohorts later.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from fertjax.cohorts.decomposition import decompose
from fertjax.cohorts.patterns import change_indicators
from fertjax.data.histograms import PROVENANCE, SYNTHETIC

# The ratios from parities 0 to 5, and the mean of the class 6+.
_BEFORE = np.array([0.97, 0.97, 0.96, 0.95, 0.93, 0.9, 8.8])
_AFTER = np.array([0.97, 0.75, 0.45, 0.45, 0.45, 0.45, 6.8])
_HALFWAY = np.array([0, 46, 36, 28, 22, 16, 8])
"""The cohort, counted from the first, in which each has made half of its change."""
_PACE = 4.0
_COHORTS = 50


def reference_transition(order: str = "upward") -> pd.DataFrame:
    """Its total fertility and the paper's two indicators, in the columns of `cohorts.csv`."""
    cohort = np.arange(_COHORTS + 1)
    factors = _BEFORE + (_AFTER - _BEFORE) * expit((cohort[:, None] - _HALFWAY) / _PACE)
    total, contributions = decompose(factors[:-1], factors[1:], order)
    columns = {"cohort": cohort[1:], "total_fertility": total, **change_indicators(contributions)._asdict()}
    return pd.DataFrame({"population": "stylised", PROVENANCE: SYNTHETIC, **columns})
