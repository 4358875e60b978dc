"""The tables of docs/validation.md on what each method says when the mechanisms are known. All is synthetic.

Each replicate is a population with four surveys, from 1985 to 2015, and goes through `fertjax.compare`
as a user's would. With --keep, a scenario that was run before with the same settings is not run again.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fertjax
from fertjax.simulation.realistic import REALISTIC


def rising(end):
    return {1970: 0, 2010: end}


# Real life around the mechanisms, with a fertility of 7 at the start.
LIFE = {"base": "realistic-level", "union_age": 18.5, "postpartum_months": 17, "curtailment": 0}
KINDS = {
    "pure": {
        "stopping at two": {"base": "stopping", "targets": [0, 1]},
        "stopping at mixed targets": "stopping",
        "curtailment": "curtailment",
        "postponement": "postponement",
        "spacing": "spacing",
    },
    "realistic": {name: name for name in REALISTIC if name != "realistic-level"},
    "mixture": {
        "all four": "mixed",
        "stopping and some postponement": LIFE | {"stopping": rising(0.8), "postponement": rising(0.25)},
        "postponement and some stopping": LIFE | {"stopping": rising(0.2), "postponement": rising(0.6)},
        "stopping and spacing": LIFE | {"stopping": rising(0.6), "spacing": rising(0.7)},
    },
    "no change": {"constant": "constant", "realistic-level": "realistic-level"},
}
SCENARIOS = {name: scenario for scenarios in KINDS.values() for name, scenario in scenarios.items()}
KIND_OF = {name: kind for kind, scenarios in KINDS.items() for name in scenarios}
VOTING = ("mixture", "period", "mechanisms")
VERDICTS = ("stopping", "mixed", "independent", "no decline")
MIXED_SHARES = (0.25, 0.75)
TRUTH_WOMEN = 200_000


def series_of(name, replicates, women, seed):
    # Seeds differ between scenarios, so that their errors are independent.
    return fertjax.simulate(
        SCENARIOS[name],
        women=women,
        surveys=4,
        populations=replicates,
        truth_women=TRUTH_WOMEN,
        seed=len(SCENARIOS) * seed + list(SCENARIOS).index(name),
    )


def replicate(name, replicates, women, seed):
    """The rows of `comparison.csv`, with the mixture's last share of stoppers and the true values."""
    series = series_of(name, replicates, women, seed)
    result = fertjax.compare(series, seed=seed)
    last = result.trends.query("method == 'mixture'").groupby("population").last()
    parts = series.attribution(1965, 2015).set_index("mechanism")["children"]
    # The mixture compares the women of 45-49 in 1985 and in 2015, who were about 28 in these years.
    of_cohorts = series.attribution(1966, 1996).set_index("mechanism")["children"]
    fell = parts["total"] > 0
    return result.comparison.join(last["q_ps"], on="population").assign(
        scenario=name,
        kind=KIND_OF[name],
        true_fall=parts["total"],
        true_share=parts["stopping"] / parts["total"] if fell else np.nan,
        true_cohort_share=of_cohorts["stopping"] / of_cohorts["total"] if fell else np.nan,
        leading=parts.drop("total").idxmax() if fell else "none",
    )


def is_right(verdicts, true_share):
    """`mixed` is right too where stopping at a target made a quarter to three quarters of the fall."""
    side = np.select([true_share.isna(), true_share > 0.5], ["no decline", "stopping"], "independent")
    return (verdicts == side) | ((verdicts == "mixed") & true_share.between(*MIXED_SHARES))


def counted(values):
    """The commonest first, as in "independent 17, stopping 3"."""
    return ", ".join(f"{name} {many}" for name, many in values.value_counts().items())


def of_method(rows, method):
    return rows[rows["method"] == method]


def verdicts(rows):
    """How often each voting method is right and what it said instead, and the cohort method's labels."""
    row = {"fall": rows["true_fall"].iloc[0], "stopping share": rows["true_share"].iloc[0]}
    for method in VOTING:
        own = of_method(rows, method)
        right = is_right(own["verdict"], own["true_share"])
        row |= {method: right.sum(), f"{method} instead": counted(own["verdict"][~right].fillna("none"))}
    return row | {"cohort labels": counted(of_method(rows, "cohort")["label"])}


def scores(rows):
    """The right verdicts of each method, beside those of always giving one answer."""
    share = of_method(rows, "mixture")["true_share"]
    row = {"of": len(share)}
    for method in VOTING:
        own = of_method(rows, method)
        row[method] = is_right(own["verdict"], own["true_share"]).sum()
    return row | {f"always {one}": is_right(pd.Series(one, share.index), share).sum() for one in VERDICTS}


def naming(rows):
    """Of the period method, which alone tells the parity-independent mechanisms apart."""
    own = of_method(rows, "period")
    named, leading = own["mechanisms"].fillna("nothing"), own["leading"].iloc[0]
    return {
        "leading": leading,
        "names it": named.map(lambda text: leading in text.split(", ")).sum(),
        "alone": (named == leading).sum(),
        "names": counted(named.str.replace(", ", " + ")),
        "too few births": own["note"].str.contains("too few births").sum(),
    }


def stopping(rows):
    """How much stopping the mixture reports: means over the replicates."""
    own = of_method(rows, "mixture")
    true, share = own["true_cohort_share"].iloc[0], own["stopping_symmetric_share"]
    inside = own["stopping_symmetric_share_lo"].le(true) & own["stopping_symmetric_share_hi"].ge(true)
    return {
        "q_ps": own["q_ps"].mean(),
        "true share": true,
        "share": share.mean(),
        "share se": share.sem(),
        "interval holds it": f"{inside.sum()} of {share.count()}",
        "share under cmp": own["stopping_symmetric_share_cmp"].mean(),
    }


def agreement(rows):
    """Between the mixture and the period method."""
    own, period = (of_method(rows, method).reset_index(drop=True) for method in ("mixture", "period"))
    agreeing = own[(own["verdict"] == period["verdict"]) & (own["verdict"] != "unclear")]
    return {
        "agree": len(agreeing),
        "and are right": is_right(agreeing["verdict"], agreeing["true_share"]).sum(),
    }


def tables(rows):
    """Each table by its title."""

    def each(summary, among, key):
        return pd.DataFrame([{key: name} | summary(own) for name, own in among.groupby(key, sort=False)])

    by_kind = pd.concat([rows, rows[rows["kind"] != "no change"].assign(kind="all declines")])
    return {
        "Right verdicts": each(scores, by_kind, "kind"),
        "Verdicts": each(verdicts, rows, "scenario"),
        "Mechanisms that the period method names": each(naming, rows, "scenario"),
        "Stopping that the mixture reports": each(stopping, rows, "scenario"),
        "Agreement": each(agreement, by_kind, "kind"),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--women", type=int, default=5_000, help="in each survey")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a folder for every replicate's rows")
    given = parser.parse_args()
    parts = []
    for name in (name for kind in given.kinds for name in KINDS[kind]):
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
        print(f"\n{title} (synthetic data)\n{table.round(2).to_string(index=False)}")


if __name__ == "__main__":
    main()
