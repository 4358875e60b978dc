"""The figures of docs/validation.md on how near `fertjax.period` comes to the truth.

`model`: replicates of a synthetic decline that obeys the paper's regression.
`scenarios`: replicates of the scenarios of `fertjax simulate`, which do not.
`surveys`: PADTFR beside ordinary total fertility, in the files under FERTJAX_REFERENCE_DATA.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fertjax
from fertjax.periods.pathways import (
    LABELS,
    PAPER_LINES,
    UNDEFINED,
    IndicatorSeries,
    categorise,
    statistics_of,
    with_residuals,
)
from fertjax.periods.settings import CLOSURE
from scripts.validation import period_reference as plain

CLASSES = ["stopping", "postponement", "spacing"]
NAMES = {"padtfr": "padtfr", "median_closed": "median_interval", "B30": "b30", "B60": "b60"}


def errors(indicators, truth):
    """Over the periods: the mean and the worst bias, and how the standard errors compare with the spread."""
    table, rows = indicators[indicators["period_start"].isin(truth.index)], {}
    for name in truth:
        true = table["period_start"].map(truth[name])
        error = (table[name] - true).groupby(table["period_start"])
        rows[name] = {
            "mean bias": error.mean().mean(),
            "worst bias": max(error.mean(), key=abs),
            "se": table[f"{name}_se"].mean(),
            "se / spread": np.sqrt((table[f"{name}_se"] ** 2).mean() / error.var().mean()),
            "covered": true.between(table[f"{name}_lo"], table[f"{name}_hi"]).mean(),
        }
    return pd.DataFrame(rows).T.round(3)


def model(given):
    random = np.random.default_rng(0)
    surveys = [
        plain.falling_survey(f"S{k}", year, given.women, random)
        for k in range(given.replicates)
        for year in (1995, 2005, 2015)
    ]
    truth = pd.DataFrame({start: plain.falling_truth(start, 400_000, random) for start in (1980, 1995, 2010)})
    indicators = fertjax.period(surveys, **plain.FALLING_COLUMNS).indicators
    print(errors(indicators, truth.drop("ppr").T.astype(float)))


def true_class(series, starts):
    """The paper's rules, applied to the true values of the periods that get an estimate."""
    periods, by_parity = (
        series.truth[name].query(f"residence == 'all' and start in {starts}")
        for name in ("periods", "periods_by_parity")
    )
    ppr = by_parity.pivot(index="start", columns="parity", values="ppr").to_numpy()[:, :10]
    padtfr, median, b30, b60 = periods[list(NAMES.values())].to_numpy().T
    never_closed = ppr[:, 0] * (1 + series.settings.twins) / padtfr
    values = statistics_of(IndicatorSeries(padtfr, median, b30, b60, 1 - never_closed / (1 - b60), ppr))
    values = with_residuals({name: np.atleast_1d(value) for name, value in values.items()}, PAPER_LINES)
    codes = {name: code[0] for name, code in categorise(values).items()}
    labels = [None if codes[name] == UNDEFINED else LABELS[name][codes[name]] for name in CLASSES]
    shown = ["curvature_ratio", "median_rise_months", "resid_long", "resid_short"]
    return [*labels, *(round(float(values[name][0]), 3) for name in shown)]


def scenarios(given):
    for name in given.scenarios:
        series = fertjax.simulate(
            name, women=given.women, surveys=given.surveys, populations=given.replicates
        )
        truth = series.truth["periods"].query("residence == 'all'").set_index("start")
        truth = truth[list(NAMES.values())].set_axis(NAMES, axis=1)
        result = fertjax.period(
            series, paper_model=given.paper_model, paper=given.paper, closure=given.closure
        )
        print(name, errors(result.indicators, truth), sep="\n")
        if len(seen := result.indicators.query("extrapolated == 0")) > 0:
            print("not extrapolated", errors(seen, truth), sep="\n")
        classes = result.pathways[CLASSES].astype(str).fillna("none")
        print(classes.value_counts().to_string(), f"mean p_pathway {result.pathways['p_pathway'].mean():.2f}")
        print("true class", true_class(series, result.indicators["period_start"].unique().tolist()))
        means = result.indicators.groupby("period_start")[list(NAMES)].mean().iloc[[0, -1]]
        print(means.join(truth.add_prefix("true ")).round(3).to_string(), flush=True)


def surveys(_):
    folder = Path(os.environ["FERTJAX_REFERENCE_DATA"]) / "surveys"
    files = [
        folder / name for name in ("ZZIR62FL_subset.dta", "cofertx.dta", "AWIR70.csv.gz", "EMIR70.csv.gz")
    ]
    table = fertjax.period(files).indicators.dropna(subset="survey_tfr")
    print(table[["population", "period_start", "padtfr", "padtfr_lo", "padtfr_hi", "survey_tfr"]].round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=("model", "scenarios", "surveys"))
    every = ["constant", "stopping", "curtailment", "postponement", "spacing", "mixed"]
    parser.add_argument("--scenarios", nargs="+", default=every)
    for flag in ("--paper-model", "--paper"):
        parser.add_argument(flag, action="store_true", help="as for fertjax period, in `scenarios`")
    parser.add_argument("--closure", type=int, default=CLOSURE, help="likewise")
    parser.add_argument("--surveys", type=int, default=4)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--women", type=int, default=5_000)
    arguments = parser.parse_args()
    with warnings.catch_warnings(action="ignore", category=fertjax.FertjaxWarning):
        globals()[arguments.study](arguments)
