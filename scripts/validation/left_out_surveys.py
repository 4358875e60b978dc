"""Predict surveys that a fit has not seen: does a smooth curve beat a line, and no pooling?

Every fourth cohort of a set is left out in turn, from all its series. The ways to predict it are:

separate  the separate fits of the nearest cohort in the same series, averaged if there are several
line      --trend, with --pool where there are several series
smooth    --smooth, likewise

The error is the index of dissimilarity: the percentage of women who would have to change parity for the
predicted histogram to be the observed one. FOLDER, by default $FERTJAX_REFERENCE_DATA, holds histograms/ and
hard/. The set census_like is synthetic, and the others are real.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fertjax
from scripts.validation.pooled_truth import class_shares

FOLDS = 4
SHORT = {"draws": 250, "rounds": 1, "progress": False}
SETS = ("us_gss", "senegal_dhs", "us_census", "us_cps", "census_like")
WOMEN_COVERED = r"((?:age[\d-]+_)?(?:all_women|ever_married))"


def read(folder, name):
    """The long table. A series is one country's surveys of one kind of women."""
    if name == "census_like":
        wide = pd.read_csv(folder / "hard" / "census_like.csv").query("education == 'medium'")
        table = wide.melt(list(wide.columns[:5]), var_name="parity", value_name="count")
    else:
        table = pd.read_csv(folder / "histograms" / f"{name}.csv", dtype={"parity": str})
    return table.assign(series=table["country"] + table["survey"].str.extract(WOMEN_COVERED)[0].fillna(""))


def dissimilarity(histogram, estimates):
    """Between a survey's rows and the mean of the histograms at these estimates; its last class is open."""
    parity = histogram["parity"].str.rstrip("+").astype(int)
    observed = np.bincount(parity, histogram["count"]) / histogram["count"].sum()
    predicted = class_shares(estimates.assign(theta=estimates["theta_median"]), parity.max()).mean(axis=0)
    return 100 * np.abs(observed - predicted).sum() / 2


def errors(table):
    """A column for each way, and a row for each survey, by whether it lies between the fitted cohorts."""
    pool = "series" if table["series"].nunique() > 1 else None
    fold_of = table["cohort"].rank(method="dense") % FOLDS
    separate, found = fertjax.fit(table, progress=False).summary, {}
    for fold in range(FOLDS):
        seen, unseen = table[fold_of != fold], table[fold_of == fold]
        new = unseen[["survey", "series", "cohort"]].drop_duplicates()
        predicted = {
            way: fertjax.fit(seen, pool=pool, **{flag: True}, **SHORT).predict(new)
            for way, flag in (("line", "trend"), ("smooth", "smooth"))
        }
        for survey, series, cohort in new.itertuples(index=False):
            known = separate[separate["survey"].isin(seen["survey"]) & (separate["series"] == series)]
            distance = (known["cohort"] - cohort).abs()
            estimates = {"separate": known[distance == distance.min()]}
            estimates |= {way: rows[rows["survey"] == survey] for way, rows in predicted.items()}
            histogram = unseen[unseen["survey"] == survey]
            place = "between" if known["cohort"].min() < cohort < known["cohort"].max() else "beyond"
            found[place, survey] = {way: dissimilarity(histogram, rows) for way, rows in estimates.items()}
    return pd.DataFrame.from_dict(found, orient="index")


def describe(found):
    means = ", ".join(f"{way} {error:.1f}" for way, error in found.mean().items())
    wins = ", ".join(f"{way} in {(found['smooth'] < found[way]).sum()}" for way in ("separate", "line"))
    return f"{len(found)} surveys; mean error {means}; smooth beats {wins}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=os.environ.get("FERTJAX_REFERENCE_DATA", "."))
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fertjax.FertjaxWarning)
    for name in arguments.sets:
        label = f"{name} (synthetic)" if name == "census_like" else name
        for place, found in errors(read(arguments.folder, name)).groupby(level=0):
            print(f"{label}, {place} the fitted cohorts: {describe(found)}", flush=True)
