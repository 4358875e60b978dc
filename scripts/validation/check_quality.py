"""The table of docs/validation.md: how often synthetic surveys, clean and faulty, are flagged."""

import argparse
import warnings

import pandas as pd

import fertjax
from fertjax.data.inputs import gather_surveys
from fertjax.data.quality import check_quality
from fertjax.data.survey_options import SurveyOptions

CLEAN = dict.fromkeys(("displacement", "age_heaping", "date_heaping", "omission"), 0)
# The errors of reporting, and the start of the names of the indices that should show them.
FAULTS = {
    "none": ({}, ""),
    "a quarter of a year's births displaced": ({"displacement": 0.25}, "displacement"),
    "a tenth displaced": ({"displacement": 0.1}, "displacement"),
    "a tenth of ages rounded": ({"age_heaping": 0.1}, "heaping_women"),
    "a tenth of years of birth rounded": ({"date_heaping": 0.1}, "heaping_birth_years"),
    "a third of births omitted after 30 years": ({"omission": 1 / 3}, "omission"),
    "the same, by the overlap": ({"omission": 1 / 3}, "overlap"),
}
BASES = ("realistic-level", "realistic-limiting", "mixed")


def flagged(base, errors, measure, women, populations, seed=0):
    """For each survey of 2005 and of 2015 that has such an index, whether one is flagged."""
    series = fertjax.simulate(
        {"base": base} | CLEAN | errors, women=women, surveys=[2005, 2015], populations=populations, seed=seed
    )
    with warnings.catch_warnings(action="ignore", category=fertjax.FertjaxWarning):
        surveys, _ = gather_surveys(series, SurveyOptions(), [])
        table = check_quality(surveys, weighted=True).quality
    return table[table["measure"].str.startswith(measure)].groupby("survey")["flagged"].any()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--women", type=int, nargs="+", default=[2_000, 5_000])
    parser.add_argument("--populations", type=int, default=50, help="of two surveys each")
    given = parser.parse_args()
    rows = {
        fault: {
            (women, base): flagged(base, errors, measure, women, given.populations, seed).mean()
            for women in given.women
            for seed, base in enumerate(BASES)
        }
        for fault, (errors, measure) in FAULTS.items()
    }
    print(
        f"The share of surveys that are flagged (synthetic data)\n{pd.DataFrame(rows).T.round(2).to_string()}"
    )


if __name__ == "__main__":
    main()
