"""Equation 1 of Hruschka et al. (2019) written plainly with SciPy. It shares no code with the package."""

import numpy as np
import pandas as pd
from scipy import special, stats


def probabilities(q0, q_ps, lam, theta, q, top):
    """Of the parities below `top`, and then of the open class. Parameters may have leading axes."""
    q0, q_ps, lam, theta = (np.asarray(value, dtype=float)[..., None] for value in (q0, q_ps, lam, theta))
    independent = stats.nbinom(theta, theta / (theta + lam))
    parity = np.arange(max(top, 6))
    stoppers = np.zeros((*lam.shape[:-1], len(parity)))
    stoppers[..., :1], stoppers[..., 1:6] = q0, q_ps * q
    closed = (1 - q0 - q_ps) * independent.pmf(parity[:top]) + stoppers[..., :top]
    above = (1 - q0 - q_ps) * independent.sf(top - 1) + stoppers[..., top:].sum(axis=-1, keepdims=True)
    return np.concatenate([closed, above], axis=-1)


def log_likelihood(counts, **parameters):
    """The last count is the open class."""
    return special.xlogy(counts, probabilities(**parameters, top=len(counts) - 1)).sum(axis=-1)


def table_of(counts, names=None, **carried):
    """Synthetic histograms in the wide form. The last column of `counts` is the open class."""
    counts = np.atleast_2d(counts)
    labels = [*map(str, range(counts.shape[1] - 1)), f"{counts.shape[1] - 1}+"]
    names = [f"s{row}" for row in range(len(counts))] if names is None else names
    described = pd.DataFrame({"survey": names, **carried, "provenance": "synthetic"})
    return pd.concat([described, pd.DataFrame(counts, columns=labels)], axis=1)
