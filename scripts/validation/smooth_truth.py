"""Synthetic surveys with a curve and a slope for each of two crossed groups. No code is the package's."""

import numpy as np
import pandas as pd

from scripts.validation.pooled_truth import FIRM, SPLIT, parameters_of, sample_women

MODEL = {"pool": "country,education", "smooth": True, "slopes": "wealth"}
FIRST, LAST = 1935, 1965
UNITS = {"cohort": 12, "wealth": 1}
SLOPE_SHARE, CURVE_SHARE = 0.4, 0.4
"""Of the scale of an offset's standard deviation."""


def hyperprior():
    """The SPEC of the distribution that `simulate` draws from."""
    terms = []
    for block, (mean, sd, slope, scale) in FIRM.items():
        terms += [f"{block}.intercept=normal({mean},{sd})", f"{block}.sd=halfnormal({scale})"]
        terms += [f"{block}.curve_sd=halfnormal({CURVE_SHARE * scale})"]
        for term, unit in UNITS.items():
            terms += [f"{block}.slope[{term}]=normal(0,{slope / unit})"]
            spread = f"halfnormal({SLOPE_SHARE * scale / unit})"
            terms += [f"{block}.slope_sd[{level}:{term}]={spread}" for level in ("country", "education")]
    return terms


def bends(rng, shape):
    """Integrated Brownian motion less its best line, at each year, with a mean square of 1 in expectation."""
    per_year = 20
    time = np.linspace(0, 1, (LAST - FIRST) * per_year + 1)
    path = rng.normal(size=(*shape, len(time))).cumsum(axis=-1).cumsum(axis=-1) * len(time) ** -1.5
    line = np.vander(time, 2)
    return np.sqrt(420) * (path - path @ np.linalg.pinv(line).T @ line.T)[..., ::per_year]


def simulate(rng, women, countries=6):
    """The wide table; the true parameters of the surveys, and of their curves; and the hyperparameters."""
    count = len(women)
    cohort = rng.permutation(np.linspace(FIRST, LAST, count).round().astype(int))
    wealth = rng.normal(size=count).round(2)
    terms = {"cohort": cohort - cohort.mean(), "wealth": wealth - wealth.mean()}
    levels = {"country": np.arange(count) % countries, "education": np.arange(count) // countries % 2}
    truth, typical, effects = {}, {}, {}
    for block, (mean, sd, slope, scale) in FIRM.items():
        names = SPLIT if block == "targets" else [block]

        def centred(values):
            return values - values.mean(axis=0) if len(values) > 1 else values

        def normal(spread, count=1, width=len(names)):  # noqa: B008
            return centred(rng.normal(0, spread, (width, count)))

        def spread_of(name, scale, block=block, truth=truth):
            return truth.setdefault(f"{block}.{name}", abs(rng.normal(0, scale)))

        parts = {"intercept": mean + normal(sd)} | {
            f"slope[{term}]": normal(slope / UNITS[term]) for term in terms
        }
        total = parts["intercept"] + sum(parts[f"slope[{term}]"] * x for term, x in terms.items())
        for level, group in {"all": 0 * cohort, **levels}.items():
            curves = centred(bends(rng, (len(names), group.max() + 1)))
            total = (
                total
                + spread_of(f"curve_sd[{level}]", CURVE_SHARE * scale) * curves[:, group, cohort - FIRST]
            )
        for level, group in levels.items():
            labels = [f"{level}={level}{g}" for g in range(group.max() + 1)]
            offsets = normal(spread_of(f"sd[{level}]", scale), len(labels))
            parts |= {f"offset[{label}]": offsets[:, [g]] for g, label in enumerate(labels)}
            total = total + offsets[:, group]
            for term, x in terms.items():
                spread = spread_of(f"slope_sd[{level}:{term}]", SLOPE_SHARE * scale / UNITS[term])
                slopes = normal(spread, len(labels))
                parts |= {f"slope_offset[{label}:{term}]": slopes[:, [g]] for g, label in enumerate(labels)}
                total = total + slopes[:, group] * x
        truth |= {
            f"{name}.{part}": value[d, 0] for part, value in parts.items() for d, name in enumerate(names)
        }
        typical |= dict(zip(names, total, strict=True))
        effects |= dict(zip(names, total + normal(spread_of("sd[survey]", scale), count), strict=True))

    described = {level: [f"{level}{g}" for g in group] for level, group in levels.items()}
    surveys = parameters_of(effects)
    table = sample_women(rng, women, surveys, described | {"cohort": cohort, "wealth": wealth})
    return table, surveys, parameters_of(typical), pd.Series(truth)
