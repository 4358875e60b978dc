"""Simulation-based calibration (Talts et al. 2018) on synthetic surveys whose truths come from the prior.

Run: python -m scripts.validation.check_calibration [--surveys N] [--sampler NAME] [--design NAME]
The rank of the truth among the draws must be uniform for every parameter, and for the log likelihood,
which catches a sampler that ignores the data. It fails if any p-value is under 0.01 after Bonferroni.
"""

import argparse
import sys
import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import fertjax
from scripts.validation.reference import NAMES


class Design(NamedTuple):
    """Nearly every draw of the paper's gamma(0.001, 0.001) is zero, so the shape needs another prior here."""

    sizes: tuple[int, ...] = (100, 300, 1000, 5000)
    top: int = 20
    theta: tuple[float, float] = (2, 0.1)
    shares: tuple[float, float, float] = (1, 1, 1)

    @property
    def prior(self):
        return "theta=gamma({},{});shares=dirichlet({},{},{})".format(*self.theta, *self.shares)


CENSUS_SIZES = (20_000, 60_000, 250_000, 1_000_000)
DESIGNS = {
    "surveys": Design(),
    "censuses": Design(CENSUS_SIZES),
    "censuses-8+": Design(CENSUS_SIZES, top=8),
    # Nearly flat in log theta from 1 to 1,000, as the default is.
    "near-default": Design(CENSUS_SIZES, top=8, theta=(0.3, 0.002)),
    # A third of these surveys have under 5% of stoppers, where the posterior has its second mode.
    "few-stoppers": Design(CENSUS_SIZES, top=12, theta=(0.5, 0.02), shares=(1, 0.5, 2)),
}
SURVEYS = DESIGNS["surveys"]
RANKED_DRAWS = 99
BINS = 10


def truths_from_prior(rng, count, design=SURVEYS):
    """Shaped (quantity, survey). The betas that sum to zero come by rejection from four free ones."""
    free = rng.logistic(size=(20 * count + 200, 4))
    betas = np.column_stack([free, -free.sum(axis=1)])
    betas = betas[rng.uniform(size=len(betas)) < 4 * stats.logistic.pdf(betas[:, 4])][:count]
    shares = rng.dirichlet(design.shares, count).T[:2]
    family = [rng.gamma(3, 1 / 0.5, count), rng.gamma(design.theta[0], 1 / design.theta[1], count)]
    return np.vstack([shares, family, special.softmax(betas, axis=1).T])


def probabilities(values, top=SURVEYS.top):
    """Equation 1, with the quantities along the first axis of `values` and the classes along the last."""
    q0, q_ps, lam, theta, *split = np.asarray(values, dtype=float)[..., None]
    independent = stats.nbinom(theta, theta / (theta + lam))
    p = (1 - q0 - q_ps) * np.concatenate([independent.pmf(np.arange(top)), independent.sf(top - 1)], axis=-1)
    p[..., :6] += np.concatenate([q0, *(q_ps * share for share in split)], axis=-1)
    return p


def calibrate(count, sampler="auto", seed=0, prior=None, design=SURVEYS):
    """The p-value of uniformity for each quantity, and the fit's summary. No survey is left out."""
    rng = np.random.default_rng(seed)
    truths = truths_from_prior(rng, count, design)
    top = design.top
    counts = rng.multinomial(np.resize(design.sizes, count), probabilities(truths, top))
    table = pd.DataFrame(counts, columns=[*map(str, range(top)), f"{top}+"])
    table = table.assign(survey=[f"s{row}" for row in range(count)], provenance="synthetic")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fertjax.FertjaxWarning)
        fit = fertjax.fit(table, sampler=sampler, prior=prior or design.prior, seed=seed, values="counts")
    draws = np.array([fit.draws(name).reshape(count, -1) for name in NAMES])
    draws = draws[:, :, np.linspace(0, draws.shape[2] - 1, RANKED_DRAWS).astype(int)]
    values = np.concatenate([truths[:, :, None], draws], axis=2)
    log_likelihood = special.xlogy(counts[:, None], probabilities(values, top)).sum(axis=-1)
    values = np.concatenate([values, log_likelihood[None]])
    bins = (values[:, :, 1:] < values[:, :, :1]).sum(axis=2) * BINS // (RANKED_DRAWS + 1)
    p = [stats.chisquare(np.bincount(row, minlength=BINS)).pvalue for row in bins]
    return pd.Series(p, index=[*NAMES, "log_likelihood"]), fit.summary


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=int, default=2000)
    parser.add_argument("--sampler", action="append", choices=("auto", "nuts", "rwmh"))
    parser.add_argument("--design", action="append", choices=DESIGNS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    failed = False
    for name, sampler in product(arguments.design or DESIGNS, arguments.sampler or ["auto"]):
        p, summary = calibrate(arguments.surveys, sampler, arguments.seed, design=DESIGNS[name])
        print(
            f"{name}, {sampler}, {len(summary)} synthetic surveys: {summary.status.value_counts().to_dict()}"
        )
        print(p.round(3).to_frame("p").T.to_string(), end="\n\n", flush=True)
        failed |= bool(p.min() < 0.01 / len(p))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
