"""Synthetic surveys from the pooled model of docs/pooling.md. No code is the package's."""

import numpy as np
import pandas as pd
from scipy import special, stats

TOP = 20
SPLIT = [f"q{k}" for k in range(1, 6)]
# For each block: the intercept's mean and sd, the sd of a slope per `UNITS`, and the half-normal's scale.
FIRM = {
    "q0": (-3, 0.3, 0.2, 0.3),
    "q_ps": (-1.3, 0.3, 0.3, 0.3),
    "lam": (1.7, 0.1, 0.08, 0.1),
    "theta": (2.5, 0.3, 0.2, 0.4),
    "targets": (0, 0.5, 0.2, 0.3),
}
UNITS = {"cohort": 12, "residence=urban": 1}


def hyperprior():
    """The SPEC of the distribution that `simulate` draws from."""
    return [
        f"{block}.intercept=normal({mean},{sd});{block}.sd=halfnormal({scale});"
        + ";".join(f"{block}.slope[{term}]=normal(0,{slope / unit})" for term, unit in UNITS.items())
        for block, (mean, sd, slope, scale) in FIRM.items()
    ]


def simulate(rng, women, countries=8, regions=3):
    """The wide table, with a survey of each size; the surveys' true values; and the hyperparameters'."""
    count = len(women)
    country, urban = np.arange(count) % countries, rng.permutation(count) % 2
    cohort = rng.integers(1930, 1971, count)
    terms = {"cohort": cohort - cohort.mean(), "residence=urban": urban}
    levels = {"region": country % regions, "country": country, "survey": np.arange(count)}
    truth, effects = {}, {}
    for block, (mean, sd, slope, scale) in FIRM.items():
        names = SPLIT if block == "targets" else [block]

        def draw(spread, count=1, width=len(names)):  # noqa: B008
            values = rng.normal(0, spread, (width, count))
            return values - values.mean(axis=0) if width > 1 else values

        parts = {"intercept": mean + draw(sd)} | {
            f"slope[{term}]": draw(slope / UNITS[term]) for term in terms
        }
        total = parts["intercept"] + sum(parts[f"slope[{term}]"] * x for term, x in terms.items())
        for level, group in levels.items():
            truth[f"{block}.sd[{level}]"] = spread = abs(rng.normal(0, scale))
            offsets = draw(spread, group.max() + 1)
            total = total + offsets[:, group]
            if level != "survey":
                parts |= {f"offset[{level}={level}{g}]": offsets[:, [g]] for g in range(group.max() + 1)}
        truth |= {
            f"{name}.{part}": value[d, 0] for part, value in parts.items() for d, name in enumerate(names)
        }
        effects |= dict(zip(names, total, strict=True))

    described = {
        **{level: [f"{level}{g}" for g in levels[level]] for level in ("region", "country")},
        "cohort": cohort,
        "residence": np.where(urban, "urban", "rural"),
    }
    surveys = parameters_of(effects)
    return sample_women(rng, women, surveys, described), surveys, pd.Series(truth)


def parameters_of(effects):
    """The paper's parameters, from their values on the scale of the regression."""
    q0, q_ps, _ = special.softmax([effects["q0"], effects["q_ps"], 0 * effects["q0"]], axis=0)
    split = dict(zip(SPLIT, special.softmax([effects[name] for name in SPLIT], axis=0), strict=True))
    family = {name: np.exp(effects[name]) for name in ("lam", "theta")}
    return pd.DataFrame({"q0": q0, "q_ps": q_ps, **family, **split})


def class_shares(surveys, top=TOP):
    """For each row of parameters, the shares of women at 0, 1, ... and at `top` or more."""
    q0, q_ps, lam, theta = surveys[["q0", "q_ps", "lam", "theta"]].to_numpy(float).T
    others = stats.nbinom(theta, theta / (theta + lam))
    p = (1 - q0 - q_ps) * np.vstack([others.pmf(np.arange(top)[:, None]), others.sf(top - 1)])
    p[:6] += np.vstack([q0, q_ps * surveys[SPLIT].to_numpy(float).T])
    return (p / p.sum(axis=0)).T


def sample_women(rng, women, surveys, described):
    """The wide table of histograms, after the columns that describe each survey."""
    counts = rng.multinomial(women, class_shares(surveys))
    names = [f"s{row}" for row in range(len(women))]
    table = pd.DataFrame({"survey": names, **described, "provenance": "synthetic"})
    return table.join(pd.DataFrame(counts, columns=[*map(str, range(TOP)), f"{TOP}+"]))
