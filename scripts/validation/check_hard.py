"""Set the default sampler beside reference posteriors on hard histograms, and beside other seeds.

Run: python -m scripts.validation.check_hard [FOLDER]
FOLDER, by default $FERTJAX_REFERENCE_DATA, holds hard/ and histograms/.
The sets two_modes, census_like and study313 are synthetic.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fertjax

SWINGS = ("q0_sd", "q_ps_sd", "lam_sd", "theta_median", "theta_hi", "theta", "theta_sd")


def summaries(inputs, seeds, **options):
    """One for each seed, of the surveys that are identified."""
    with warnings.catch_warnings(action="ignore", category=fertjax.FertjaxWarning):
        fits = [fertjax.fit(inputs, seed=seed, progress=False, **options) for seed in seeds]
    return [fit.summary.set_index("survey").query("~status.str.contains('unidentified')") for fit in fits]


def reference_gaps(summary, path):
    """Each reference mean's distance from the summary's, in reference SDs."""
    reference = pd.read_csv(path).query("survey in @summary.index")
    means = [summary.loc[row.survey, row.parameter] for row in reference.itertuples()]
    return (means - reference["mean"]).abs() / reference["sd"]


def seed_gaps(first, second):
    """How far each survey's mean of q_ps moves between two seeds, in posterior SDs."""
    return (first.q_ps - second.q_ps).abs() / np.minimum(first.q_ps_sd, second.q_ps_sd)


def swings(first, second):
    """The larger of the two seeds' values over the smaller, less one."""
    ratio = first[list(SWINGS)] / second[list(SWINGS)]
    return np.maximum(ratio, 1 / ratio) - 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=os.environ.get("FERTJAX_REFERENCE_DATA", "."))
    folder = parser.parse_args().folder
    real = [folder / "hard" / "bolivia_mexico.csv", *sorted((folder / "histograms").glob("*.csv"))]
    sets = {
        "two_modes": (folder / "hard" / "two_modes.csv", 12),
        "census_like": (folder / "hard" / "census_like.csv", 2),
        "real histograms": (real, 2),
        "study313": ("example:study313", 2),
    }
    for name, (inputs, seeds) in sets.items():
        runs = summaries(inputs, range(seeds))
        short = sum((run.status != "ok").sum() for run in runs)
        print(f"\n{name}: {len(runs[0])} identified surveys, {seeds} seeds, {short} fits not ok")
        print(f"two modes: {(runs[0].modes > 1).sum()}")
        if (path := folder / "hard" / f"{name}_reference.csv").exists():
            print(
                f"largest gap to the reference: {max(reference_gaps(run, path).max() for run in runs):.2f} SD"
            )
        gaps, moved = seed_gaps(*runs[:2]), swings(*runs[:2])
        print(f"q_ps between two seeds: at most {gaps.max():.2f} SD, {(gaps > 0.25).sum()} over 0.25")
        table = {"median": moved.median(), "largest": moved.max(), "over 20%": (moved > 0.2).sum()}
        print(pd.DataFrame(table).T.round(2).to_string(), flush=True)


if __name__ == "__main__":
    main()
