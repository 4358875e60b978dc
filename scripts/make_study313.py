"""Rebuild the synthetic histograms of `example:study313` from Table S.2 of Hruschka et al. (2019).

The table gives each sample's n, q0, q_ps, lam and mean_stoppers, but neither the shape nor the split
of the stoppers. Those two are made up here, so the histograms test recovery and speed and replicate
nothing. Run: python -m scripts.make_study313 [--seed N] [--out FILE]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

BUNDLED = Path(__file__).resolve().parents[1] / "fertjax" / "data" / "bundled"
SEED = 2019
TARGETS = np.arange(1, 6)
# Stoppers favour two and three children and almost never five, as in the paper's Figure 3.
TYPICAL_SPLIT = np.array([0.15, 0.42, 0.28, 0.12, 0.03])


def true_values(rng):
    """Table S.2 with a shape and a split of the stoppers for each sample."""
    table = pd.read_csv(BUNDLED / "hruschka_table_s2.csv", keep_default_na=False)
    # The real US cohorts give a log shape near 1.5; real high-fertility samples are all but Poisson.
    log_shape = np.interp(table.mean_parity, [3.0, 7.5], [1.5, 5.5])
    table["theta"] = np.exp(log_shape + rng.normal(0, 0.15 * log_shape))
    # A printed 0.00 is a rounded share, not an empty one.
    table[["q0", "q_ps"]] = table[["q0", "q_ps"]].clip(lower=0.003)
    mean_target = (table.mean_stoppers * (table.q0 + table.q_ps) / table.q_ps).clip(1.2, 4.2)
    splits = [tilted(np.log(TYPICAL_SPLIT) + rng.normal(0, 0.3, 5), mean) for mean in mean_target]
    table[[f"q{k}" for k in TARGETS]] = splits
    return table


def tilted(log_split, mean):
    """The nearest split, by exponential tilting, that has the given mean."""
    slope = optimize.brentq(lambda s: special.softmax(log_split + s * TARGETS) @ TARGETS - mean, -20, 20)
    return special.softmax(log_split + slope * TARGETS)


def study(seed=SEED):
    """The long histogram table, and the values that it was drawn from."""
    rng = np.random.default_rng(seed)
    truth = true_values(rng)
    rows = []
    for sample in truth.itertuples():
        top = 12 if sample.country == "US" else 20
        independent = stats.nbinom(sample.theta, sample.theta / (sample.theta + sample.lam))
        p = np.append(independent.pmf(np.arange(top)), independent.sf(top - 1)) * (
            1 - sample.q0 - sample.q_ps
        )
        p[0] += sample.q0
        p[TARGETS] += sample.q_ps * np.array([sample.q1, sample.q2, sample.q3, sample.q4, sample.q5])
        labels = [*map(str, range(top)), f"{top}+"]
        described = (sample.survey, sample.country, sample.year, sample.cohort, "synthetic")
        rows += [(*described, *cell) for cell in zip(labels, rng.multinomial(sample.n, p), strict=True)]
    columns = ["survey", "country", "year", "cohort", "provenance", "parity", "count"]
    return pd.DataFrame(rows, columns=columns), truth


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--out", type=Path, default=BUNDLED / "study313.csv")
    arguments = parser.parse_args()
    study(arguments.seed)[0].to_csv(arguments.out, index=False, lineterminator="\n")
