"""The figures of docs/validation.md: the level of the tests, the decomposition's coverage, and real data.

python -m scripts.validation.validate_study [level] [coverage] [real] [--repeats 4]

`level` and `coverage` use synthetic histograms. `real` uses the bundled examples, and the US censuses if
FERTJAX_REFERENCE_DATA names their folder.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fertjax
from scripts.make_study313 import study as synthetic_study
from scripts.validation.check_calibration import SURVEYS, probabilities, truths_from_prior

TERMS = ("model_change", "stopping", "independent", "interaction", "independent_symmetric")
PARAMETERS = ["q0", "q_ps", "lam", "theta", "q1", "q2", "q3", "q4", "q5"]


def histograms_from(truths, rng):
    """`truths` has a row for each survey, with its `n`."""
    counts = rng.multinomial(truths.n, probabilities(truths[PARAMETERS].to_numpy().T))
    table = pd.DataFrame(counts, columns=[*map(str, range(SURVEYS.top)), f"{SURVEYS.top}+"])
    return table.assign(survey=truths.survey.to_numpy(), provenance="synthetic")


def from_prior(count, rng):
    truths = pd.DataFrame(truths_from_prior(rng, count).T, columns=PARAMETERS)
    return truths.assign(
        survey=[f"s{row}" for row in range(count)], n=np.resize(np.repeat(SURVEYS.sizes, 2), count)
    )


def true_terms(first, last):
    """The paper's two scenarios, written out from the true values."""

    def fertility(stoppers, others):
        at_targets = sum(k * stoppers[f"q{k}"].to_numpy() for k in range(1, 6)) * stoppers.q_ps.to_numpy()
        return at_targets + (1 - stoppers.q0 - stoppers.q_ps).to_numpy() * others.lam.to_numpy()

    change, stopping, independent = (
        fertility(*ends) - fertility(first, first) for ends in ((last, last), (last, first), (first, last))
    )
    both = change - stopping - independent
    return dict(zip(TERMS, (change, stopping, independent, both, independent + both / 2), strict=True))


def covered(table, truths, pairs, **options):
    """For each pair and term, whether the 95% interval holds the truth. No pair is left out."""
    fit = fertjax.fit(table, values="counts", progress=False, **options)
    found = fertjax.decompose(fit, pairs=pairs, keep_flagged=True).decomposition
    ends = (truths.set_index("survey").loc[found[end]] for end in ("first_survey", "last_survey"))
    terms = true_terms(*ends).items()
    return pd.DataFrame(
        {name: (found[f"{name}_lo"] <= true) & (true <= found[f"{name}_hi"]) for name, true in terms}
    )


def covered_from_prior(pairs, seed):
    rng = np.random.default_rng(seed)
    truths = from_prior(2 * pairs, rng)
    names = truths.survey.to_numpy().reshape(-1, 2).tolist()
    return covered(histograms_from(truths, rng), truths, names, prior=SURVEYS.prior, seed=seed)


def covered_like_the_paper(seed):
    table, truths = synthetic_study(seed)
    ends = truths.groupby("country").survey.agg(["first", "last"]).query("first != last")
    return covered(table, truths, ends.to_numpy().tolist(), seed=seed)


def coverage(repeats):
    found = {
        "truths from the prior": pd.concat(covered_from_prior(200, seed) for seed in range(repeats)),
        "truths like Table S.2": pd.concat(covered_like_the_paper(seed) for seed in range(repeats)),
    }
    print(pd.DataFrame({name: {"pairs": len(own), **own.mean()} for name, own in found.items()}).round(3))


def level(repeats):
    tests = []
    for seed in range(repeats):
        table, truths = synthetic_study(seed)
        no_stoppers = histograms_from(truths.assign(q0=0, q_ps=0), np.random.default_rng(seed))
        for truth, own in (("mixture", table), ("gamma_poisson", no_stoppers)):
            result = fertjax.study(own, seed=seed, values="counts", progress=False)
            tests.append(result.goodness.assign(truth=truth, study=seed))
    tests = pd.concat(tests).assign(p_low=lambda t: t.p <= 0.05, ppc_low=lambda t: t.ppc_p <= 0.05)
    groups = tests.groupby(["truth", "model"])
    found = groups[["p_low", "ppc_low", "rejected"]].mean().assign(tests=groups.size())
    found["studies_rejecting"] = tests[tests.rejected].groupby(["truth", "model"]).study.nunique()
    print(found.fillna(0).round(4).to_string())


def real(_):
    inputs = {"Senegal": "example:senegal", "GSS": "example:gss"}
    if folder := os.environ.get("FERTJAX_REFERENCE_DATA"):
        inputs["US censuses"] = Path(folder, "histograms", "us_census.csv")
    for name, source in inputs.items():
        for paper in (False, True):
            result = fertjax.study(source, paper=paper, progress=False)
            tests, compared = result.goodness.groupby("model"), result.crossvalidation
            print(f"\n{name}{', --paper' * paper}: {result.summary.status.value_counts().to_dict()}")
            print(tests.agg({"rejected": "sum", "largest_deviation": "max"}).round(3))
            print("mixture clearly better:", (compared.elpd_diff > 2 * compared.elpd_diff_se).sum())
            if len(result.agreement_surveys):
                print(result.agreement_surveys.round(3).to_string(index=False))


if __name__ == "__main__":
    parts = {"level": level, "coverage": coverage, "real": real}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--repeats", type=int, default=4)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fertjax.FertjaxWarning)
    for part in arguments.parts or parts:
        parts[part](arguments.repeats)
