"""The synthetic tables of docs/validation.md: the model's parts against the simulator's true ones.

Each replicate is a population with four surveys, from 1985 to 2015. The true parts are those between the
model's own two years. It fails if a figure of the realistic scenarios misses its limit.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fertjax
from fertjax.mixture.study.decomposition import MIN_DECLINE
from fertjax.survival.settings import MECHANISMS
from fertjax.workflows.compare.verdicts import by_share
from scripts.validation.detect_mechanisms import KIND_OF, SCENARIOS, is_right, series_of

REALISTIC = [name for name in SCENARIOS if name.startswith("realistic")]
JOINED = {"curtailment": "stopping", "breastfeeding": "spacing"}
"""The simulator's finer mechanisms, and the model's to which they belong."""
LEAST_RIGHT, MOST_ERROR = 0.9, 0.3


def true_parts(series, start, end):
    truth = series.attribution(start, end).set_index("mechanism")["children"]
    return truth.rename(JOINED).groupby(level=0).sum()


def replicate(name, replicates, women, seed):
    """The rows of `attribution.csv` with the true parts. The surveys are those of detect_mechanisms.py."""
    series = series_of(name, replicates, women, seed)
    result = fertjax.mechanisms(series, seed=seed, progress=False)
    targets = result.stopping_split.query("highest_target == 5").set_index("population")["targets"]
    rows = result.attribution.join(targets, on="population")
    truth = series.attribution(1965, 2015).set_index("mechanism")["children"]
    rows["true_share"] = truth["stopping"] / truth["total"] if truth["total"] > 0 else np.nan
    return pd.concat(
        own.assign(scenario=name, true=own["mechanism"].map(true_parts(series, *years)))
        for years, own in rows.groupby(["start", "end"])
    )


def verdicts(totals):
    """Those of the model's row in `fertjax compare`."""
    found = pd.Series(by_share(totals["targets"], totals["children"]), totals.index)
    found = found.mask(
        totals["status"].str.contains("cannot part stopping|not reproduce the (?:prog|total)"), "unclear"
    )
    return found.mask(totals["children"] < MIN_DECLINE, "no decline")


def scores(rows):
    parts, totals = rows[rows["mechanism"] != "total"], rows[rows["mechanism"] == "total"]
    estimated, true = (
        parts.pivot(index="population", columns="mechanism", values=name) for name in ("children", "true")
    )
    fell = KIND_OF[rows["scenario"].iloc[0]] != "no change"
    return {
        "of": len(true),
        "leading": true.mean().idxmax() if fell else "",
        "right": (estimated.idxmax(axis=1) == true.idxmax(axis=1)).sum() if fell else np.nan,
        "largest part": np.nan if fell else estimated.abs().max(axis=None),
        "over 0.3": np.nan if fell else (estimated.abs().max(axis=1) > MOST_ERROR).sum(),
        "ok": (totals["status"] == "ok").sum(),
        "right verdicts": is_right(verdicts(totals), totals["true_share"]).sum(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--women", type=int, default=5_000, help="in each survey")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=REALISTIC, metavar="NAME")
    parser.add_argument("--rows", type=Path, metavar="FILE", help="a CSV file for every replicate's rows")
    given = parser.parse_args()
    found = []
    for name in given.scenarios:
        began = time.process_time()
        with warnings.catch_warnings(action="ignore", category=fertjax.FertjaxWarning):
            found.append(replicate(name, given.replicates, given.women, given.seed))
        print(f"{name}: {time.process_time() - began:.0f} s of processor time", file=sys.stderr)
        if given.rows:
            pd.concat(found).to_csv(given.rows, index=False)
    rows = pd.concat(found, ignore_index=True)
    rows["bias"] = rows["children"] - rows["true"]
    rows["mean absolute error"] = rows["bias"].abs()
    rows["coverage"] = rows["true"].between(rows["children_lo"], rows["children_hi"])
    tables = {
        "Leading mechanism": pd.DataFrame(
            {name: scores(own) for name, own in rows.groupby("scenario", sort=False)}
        ).T
    }
    for column in ("true", "bias", "mean absolute error", "coverage"):
        means = rows.pivot_table(column, "scenario", "mechanism", sort=False)
        tables[column.capitalize()] = means[[*MECHANISMS, "total"]]
    for title, table in tables.items():
        print(f"\n{title} (synthetic data)\n{table.round(2).to_string(na_rep='')}")
    leading, errors = (
        tables[title].reindex(REALISTIC) for title in ("Leading mechanism", "Mean absolute error")
    )
    return int(
        (leading["right"] < LEAST_RIGHT * leading["of"]).any()
        or (leading["largest part"] > MOST_ERROR).any()
        or (errors[list(MECHANISMS)] >= MOST_ERROR).any(axis=None)
    )


if __name__ == "__main__":
    sys.exit(main())
