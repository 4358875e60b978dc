"""The tables of docs/compare.md: what each method says when the mechanism is known. All data is synthetic.

Each replicate is a population with four surveys, from 1985 to 2015, and goes through `fertjax.compare`
as a user's would. With --keep, a mechanism that was run before with the same settings is not run again.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binomtest

import fertjax

# The scenario, the right verdict, and the mechanism that the period method should name.
MECHANISMS = {
    "stopping at two": ({"base": "stopping", "targets": [0, 1]}, "stopping", "stopping"),
    "stopping at mixed targets": ({"base": "stopping"}, "stopping", "stopping"),
    "curtailment": ({"base": "curtailment"}, "independent", "curtailment"),
    "postponement": ({"base": "postponement"}, "independent", "postponement"),
    "spacing": ({"base": "spacing"}, "independent", "spacing"),
    "no change": ({"base": "constant"}, "no decline", ""),
}
METHODS = ("mixture", "cohort", "period")
TRUTH_WOMEN = 200_000


def replicate(mechanism, replicates, women, seed):
    """The rows of `comparison.csv`, with the mixture's last share of stoppers and the true values."""
    # Seeds differ between mechanisms, so that their errors are independent.
    series = fertjax.simulate(
        MECHANISMS[mechanism][0],
        women=women,
        surveys=4,
        populations=replicates,
        truth_women=TRUTH_WOMEN,
        seed=len(MECHANISMS) * seed + list(MECHANISMS).index(mechanism),
    )
    result = fertjax.compare(series, seed=seed)
    last = result.trends.query("method == 'mixture'").groupby("population").last()
    table = result.comparison.join(last[["q_ps", "q_ps_lo", "q_ps_hi"]], on="population")
    cohorts, periods = (series.truth[name].query("residence == 'all'") for name in ("cohorts", "periods"))
    # Women of 45-49 are five cohorts.
    cohorts = cohorts.set_index("cohort")[["total_fertility", "at_target"]].rolling(5, center=True).mean()
    first, final = (cohorts.loc[year - 47] for year in (series.years[0], series.years[-1]))
    padtfr = periods.set_index("start")["padtfr"]
    return table.assign(
        mechanism=mechanism,
        true_at_target=final["at_target"],
        true_cohort_fall=first["total_fertility"] - final["total_fertility"],
        true_period_fall=padtfr[1965] - padtfr[2010],
    )


def counted(values):
    """The commonest first, as in "independent 17, stopping 3"."""
    return ", ".join(f"{name} {many}" for name, many in values.value_counts().items())


def detection(rows):
    """How often the verdict is right, with Wilson's 95% interval, and what was said instead."""
    right = rows["verdict"] == MECHANISMS[rows["mechanism"].iloc[0]][1]
    low, high = binomtest(int(right.sum()), len(rows)).proportion_ci(method="wilson")
    wrong = rows[~right & rows["verdict"].notna() & (rows["verdict"] != "unclear")]
    return {
        "right": int(right.sum()),
        "of": len(rows),
        "95% interval": f"{low:.0%} to {high:.0%}",
        "instead": counted(rows["verdict"][~right].fillna("none")),
        "probability of the wrong ones": wrong["probability"].mean(),
        "own labels": "" if rows["method"].iloc[0] == "mixture" else counted(rows["label"]),
    }


def naming(rows):
    """Of the period method, which alone tells the three parity-independent mechanisms apart."""
    true = MECHANISMS[rows["mechanism"].iloc[0]][2]
    named = rows["mechanisms"].fillna("")
    return {
        "names it": int(named.map(lambda text: true in text.split(", ")).sum()),
        "names it alone": int((named == true).sum()),
        "names": counted(named.replace("", "nothing").str.replace(", ", " + ")),
    }


def stopping(rows):
    """How much stopping the mixture reports: means over the replicates, and their standard errors."""
    true, share = rows["true_at_target"].iloc[0], rows["stopping_symmetric_share"]
    true_share = float(MECHANISMS[rows["mechanism"].iloc[0]][1] == "stopping")
    inside = rows["stopping_symmetric_share_lo"].le(true_share) & rows["stopping_symmetric_share_hi"].ge(
        true_share
    )
    return {
        "true at target": true,
        "q_ps": rows["q_ps"].mean(),
        "q_ps se": rows["q_ps"].sem(),
        "true share": true_share if share.count() else np.nan,
        "share": share.mean(),
        "share se": share.sem(),
        "interval holds it": f"{inside.sum()} of {share.count()}",
        "true cohort fall": rows["true_cohort_fall"].iloc[0],
        "true period fall": rows["true_period_fall"].iloc[0],
    }


def tables(rows):
    """Each table by its title."""

    def each(summary, among, keys=("mechanism",)):
        groups = among.groupby(list(keys), sort=False)
        return pd.DataFrame([dict(zip(keys, key, strict=True)) | summary(own) for key, own in groups])

    mixture, _, period = (rows[rows["method"] == method] for method in METHODS)
    return {
        "Verdicts": each(detection, rows, ("mechanism", "method")),
        "Mechanisms that the period method names": each(naming, period),
        "Stopping that the mixture reports": each(stopping, mixture),
        "Agreement": each(lambda own: {"populations": counted(own["agreement"])}, mixture),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--women", type=int, default=5_000, help="in each survey")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--mechanisms", nargs="+", choices=MECHANISMS, default=list(MECHANISMS))
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a folder for every replicate's rows")
    given = parser.parse_args()
    parts = []
    for name in given.mechanisms:
        path = given.keep and given.keep / f"{name} {given.replicates} {given.women} {given.seed}.csv"
        if path and path.exists():
            parts.append(pd.read_csv(path))
            continue
        began = time.process_time()
        with warnings.catch_warnings(action="ignore", category=fertjax.FertjaxWarning):
            parts.append(replicate(name, given.replicates, given.women, given.seed))
        print(f"{name}: {time.process_time() - began:.0f} s of processor time", file=sys.stderr)
        if path:
            given.keep.mkdir(parents=True, exist_ok=True)
            parts[-1].to_csv(path, index=False)
    for title, table in tables(pd.concat(parts, ignore_index=True)).items():
        print(f"\n{title} (synthetic data)\n{table.round(3).to_string(index=False)}")


if __name__ == "__main__":
    main()
