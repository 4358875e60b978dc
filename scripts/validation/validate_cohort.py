"""Set the cohort method's estimates and intervals against the truth of synthetic populations.

python -m scripts.validation.validate_cohort [--scenario mixed] [--populations 40] [--women 5000]

Each population has seven surveys from 1985 to 2015. The truth is counted among other women, followed to 50.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import fertjax
from fertjax.data.inputs import gather_surveys
from fertjax.data.survey_options import SurveyOptions

LIGHT_SPAN = 0.3


def true_ratios(simulation):
    """By cohort and parity, pooled over five cohorts as an age group is, which also calms the count."""
    table = simulation.truth["ppr"].query("residence == 'all' and parity < 6")
    size = table.pivot(index="cohort", columns="parity", values="reference_size")
    onward = size * table.pivot(index="cohort", columns="parity", values="ppr")
    return onward.rolling(5, center=True).sum() / size.rolling(5, center=True).sum()


def true_tables(simulation):
    """The true ratios in long form, and the true total fertility."""
    ratios = true_ratios(simulation).stack().rename("truth").reset_index()
    total = simulation.truth["cohorts"].query("residence == 'all'").set_index("cohort").total_fertility
    return ratios, total.rolling(5, center=True).mean().rename("truth").reset_index()


def scored(table, name, truth):
    """The table with each row's error, and whether its interval covers."""
    table = table.merge(truth).dropna(subset=name)
    covers = table.truth.between(table[f"{name}_lo"], table[f"{name}_hi"])
    return table.assign(error=table[name] - table.truth, covers=covers)


def true_analysis(simulation, result, span):
    """The method on the true ratios of the same cohorts."""
    table = simulation.truth["ppr"].query("residence == 'all' and parity >= 6")
    size = table.pivot(index="cohort", columns="parity", values="reference_size").fillna(0)
    pooled = size.rolling(5, center=True).sum()
    ratios = true_ratios(simulation).add_prefix("ppr").assign(mean_6plus=5 + pooled.sum(axis=1) / pooled[6])
    return fertjax.cohort(ratios.loc[result.ppr.cohort.min() : result.ppr.cohort.max()], span=span)


def true_contributions(simulation, result):
    """A light smooth removes the noise of counting, which yearly differences would magnify."""
    table = true_analysis(simulation, result, LIGHT_SPAN).contributions
    return table[["cohort", "parity"]].assign(truth=table.contribution)


def summary(table):
    return {"rows": len(table), "bias": table.error.mean(), "rmse": np.sqrt((table.error**2).mean())} | {
        "coverage": table.covers.mean()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenario", default="mixed")
    parser.add_argument("--populations", type=int, default=40)
    parser.add_argument("--women", type=int, default=5_000)
    parser.add_argument("--truth-women", type=int, default=2_000_000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", fertjax.FertjaxWarning)
    simulation = fertjax.simulate(
        options.scenario,
        women=options.women,
        populations=options.populations,
        truth_women=options.truth_women,
    )
    surveys, faults = gather_surveys(simulation, SurveyOptions())
    assert not faults, faults
    ratios, total = true_tables(simulation)
    for settings in ({}, {"complete_from": 45}):
        result = fertjax.cohort(surveys, **settings)
        pattern = true_analysis(simulation, result, result.patterns.span[0]).patterns.pattern[0]
        points = scored(result.survey_ppr, "ppr", ratios)
        rows = {f"survey ratios, ages {ages}": summary(own) for ages, own in points.groupby("ages")}
        rows["series of ratios"] = summary(scored(result.ppr, "ppr", ratios))
        rows["total fertility"] = summary(scored(result.cohorts, "total_fertility", total))
        parts = scored(result.contributions, "contribution", true_contributions(simulation, result))
        rows["contributions"] = summary(parts)
        rows["  of the class 6+"] = summary(parts.query("parity == 6"))
        print(f"\nsynthetic, {options.scenario}, {settings or 'defaults'}")
        print(pd.DataFrame(rows).T.astype({"rows": int}).round(4))
        verdicts = result.patterns.pattern.fillna(result.patterns.status).value_counts().to_dict()
        chance = result.patterns.probability.mean()
        print(f"true pattern {pattern}; found {verdicts}; mean probability {chance:.2f}")


if __name__ == "__main__":
    main()
