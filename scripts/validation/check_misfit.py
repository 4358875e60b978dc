"""Set the fit beside exact quadrature, on synthetic histograms that the model does not fit.

Run: python -m scripts.validation.check_misfit [--sampler NAME] [--women N]
It fails if a survey does not converge, or if a mean is off by 0.2 posterior SD or an SD by 20%.

Under a prior that is uniform on all seven shares, the stoppers integrate out of the Poisson form of the
likelihood as incomplete gamma functions. Three dimensions remain. No code is the package's.
"""

import argparse
import sys

import numpy as np
import pandas as pd
from scipy import special, stats

import fertjax

PRIOR = "shares=dirichlet(1,5,1);targets=dirichlet(1)"
WOMEN = (3000, 60_000, 1_000_000)
TARGETS = np.arange(6)
POINTS, ZOOMS, DEPTH = 30, 3, 16

# Women for each 10,000, with the last class open.
SHAPES = {
    "rough tail": [700, 900, 2100, 2000, 1400, 900, 760, 300, 480, 90, 260, 10, 100],
    "empty class below a lone high parity": [900, 1800, 4000, 2100, 800, 270, 90, 39, 0, 0, 0, 0, 0, 1, 0],
    "most women at two": [500, 1200, 7000, 1000, 200, 55, 20, 15, 10],
    "a handful above the targets": [1300, 2400, 5600, 640, 52, 7, 1, 0, 0],
    "too few at three": [600, 900, 2500, 300, 1900, 1400, 1000, 700, 700],
    "narrower than a Poisson": [200, 100, 200, 500, 1000, 1700, 2100, 2000, 1300, 650, 200, 50],
}


def histogram(shape, women):
    """Whole women. The lone high parity stays one woman at any size."""
    shape = np.array(shape, float)
    return np.where(shape == 1, 1, np.round(shape * women / shape.sum()))


def zoomed(log_integrand, low, high):
    """A grid along the last axis that has closed in on the mass between two bounds, and its log terms."""
    for _ in range(ZOOMS + 1):
        step = (high - low) / POINTS
        grid = low + step * (np.arange(POINTS) + 0.5)
        logs = log_integrand(grid)
        kept = logs >= logs.max(axis=-1, keepdims=True) - DEPTH
        low = np.maximum(low, np.where(kept, grid, np.inf).min(axis=-1, keepdims=True) - step)
        high = np.minimum(high, np.where(kept, grid, -np.inf).max(axis=-1, keepdims=True) + step)
    return grid, logs + np.log(step)


def log_upper_gamma(count, mean):
    """log P(Poisson(mean) <= count), by its first terms where that underflows."""
    exact = special.gammaincc(count + 1, mean)
    far = special.xlogy(count, mean) - mean - special.gammaln(count + 1) - np.log1p(-count / mean)
    return np.where(exact > 1e-280, np.log(exact), far)


def over_others(counts, log_theta, log_lam):
    """The log terms of the integral over the number of women without a target, and that grid."""
    theta, lam, top = np.exp(log_theta)[..., None], np.exp(log_lam)[..., None], len(counts) - 1
    family = stats.nbinom(theta, theta / (theta + lam))
    f = np.maximum(np.concatenate([family.pmf(np.arange(top)), family.sf(top - 1)], axis=-1), 1e-300)
    tail, mass = counts[6:].sum(), f[..., 6:].sum(axis=-1, keepdims=True)
    constant = np.log(f[..., 6:]) @ counts[6:, None] + 3 * np.log(lam) - 0.5 * lam
    constant = constant + 0.001 * (np.log(theta) - theta)

    def log_integrand(log_others):
        others = np.exp(log_others)
        walls = sum(log_upper_gamma(counts[k], others * f[..., [k]]) for k in TARGETS)
        return constant + (tail + 1) * log_others - others * mass + walls

    bounds = (np.full(mass.shape, np.log(x)) for x in (0.01, 2 * counts.sum()))
    return *zoomed(log_integrand, *bounds), f


def exact_moments(counts):
    """The posterior mean and SD of `lam` and of log theta, and the means of `q0` and `q_ps`."""

    def over_lam(log_theta):
        def log_integrand(log_lam):
            return special.logsumexp(over_others(counts, log_theta[:, None], log_lam)[1], axis=-1)

        return zoomed(log_integrand, *(np.full((POINTS, 1), x) for x in (-3.0, 4.0)))

    with np.errstate(all="ignore"):
        log_theta, _ = zoomed(
            lambda x: special.logsumexp(over_lam(x)[1], axis=-1), np.array([-20.0]), np.array([11.0])
        )
        log_lam, logs = over_lam(log_theta)
        log_others, inner, f = over_others(counts, log_theta[:, None], log_lam)
        weights = special.softmax(logs)
        within = special.softmax(inner, axis=-1)
        stoppers = []
        for k in TARGETS:
            expected = np.exp(log_others) * f[..., [k]]
            ratio = np.exp(log_upper_gamma(counts[k] + 1, expected) - log_upper_gamma(counts[k], expected))
            excess = (counts[k] + 1) * ratio - expected
            stoppers.append((weights * np.nansum(within * excess, axis=-1)).sum())
    # The total number of women is a gamma variable, independent of the shares.
    shares = np.array(stoppers) / (counts.sum() + 7)
    found = {"q0": (shares[0], np.nan), "q_ps": (shares[1:].sum(), np.nan)}
    for name, values in (("lam", np.exp(log_lam)), ("log_theta", log_theta[:, None])):
        mean = (weights * values).sum()
        found[name] = mean, np.sqrt((weights * (values - mean) ** 2).sum())
    return found


def compare(counts, sampler="auto"):
    """The status, the largest gap between means in posterior SDs, and the largest relative gap in an SD."""
    parities = [*map(str, range(len(counts) - 1)), f"{len(counts) - 1}+"]
    table = pd.DataFrame({"survey": "misfit", "provenance": "synthetic", "parity": parities, "count": counts})
    fit = fertjax.fit(table, prior=PRIOR, sampler=sampler, progress=False)
    draws = {name: fit.draws(name).astype(float) for name in ("q0", "q_ps", "lam")}
    draws["log_theta"] = np.log(fit.draws("theta"))
    exact = exact_moments(counts)
    means = [abs(draws[name].mean() - mean) / draws[name].std() for name, (mean, _) in exact.items()]
    sds = [abs(draws[name].std() / sd - 1) for name, (_, sd) in exact.items()]
    return {"status": fit.summary.status[0], "mean": max(means), "sd": np.nanmax(sds)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sampler", default="auto", choices=("auto", "nuts", "rwmh"))
    parser.add_argument("--women", type=int, action="append")
    arguments = parser.parse_args()
    result = pd.DataFrame(
        {"shape": name, "women": women, **compare(histogram(shape, women), arguments.sampler)}
        for name, shape in SHAPES.items()
        for women in arguments.women or WOMEN
    )
    print(f"Synthetic data\n{result.round(3).to_string(index=False)}")
    return int((result.status != "ok").any() or result[["mean", "sd"]].max(axis=None) > 0.2)


if __name__ == "__main__":
    sys.exit(main())
