"""Plain forms of the period method, which the tests and the benchmark hold fertjax against.

Nothing here uses fertjax.periods: the episodes are pandas tables, the regressions are those of statsmodels,
and the life table is a crowd of women who live month by month.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
import statsmodels.api as sm

DURATIONS = [0, 9, 18, 24, 30, 36, 42, 48, 54, 60, 66, 72, 84, 96, 108, 120, 132, 144, 180]
AGES = [0, 15, 20, 25, 30, 35, 40, 45, 50]
FIRST_AGES = [12, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 30, 35, 40, 45]
PERIODS = list(range(1960, 2025, 5))


def spells(surveys, later):
    """A row for each birth interval, or for each woman's wait for her first birth."""
    sizes = np.array([len(survey.births.date) if later else len(survey) for survey in surveys])
    parts = []
    for number, survey in enumerate(surveys):
        women = pd.DataFrame({name: getattr(survey, name).astype(float) for name in ("born", "interview")})
        women["weight"] = survey.weight / survey.weight.mean() * sizes.mean() / sizes[number]
        women["cluster"], women["stratum"] = 10**7 * number + survey.cluster, 10**7 * number + survey.stratum
        births = pd.DataFrame({"woman": survey.births.mother, "opened": survey.births.date.astype(float)})
        if later:
            births["parity"] = (births.groupby("woman").cumcount() + 1).clip(upper=10)
            table = births.drop_duplicates(["woman", "opened"], keep="last").join(women, on="woman")
            table["next"] = table.groupby("woman")["opened"].shift(-1)
            table.loc[table["opened"] == table["interview"], "opened"] -= 1 / 6
        else:
            table = women.assign(opened=women["born"] + 144, next=births.groupby("woman")["opened"].min())
        parts.append(table)
    table = pd.concat(parts, ignore_index=True)
    return table.assign(
        start=table["opened"], stop=table["next"].fillna(table["interview"]), limit=table["interview"]
    )


def stsplit(table, name, zero, cuts, labels):
    """As Stata's command of that name."""
    edges, zero = np.append(cuts, np.inf), table[zero] if zero else 0
    first = np.maximum(np.searchsorted(edges, table["start"] - zero, side="right") - 1, 0)
    count = np.maximum(np.searchsorted(edges, table["stop"] - zero) - first, 0)
    table = table.assign(zero=zero, place=first).loc[table.index.repeat(count)]
    place = (table["place"] + table.groupby(level=0).cumcount()).to_numpy()
    table = table.reset_index(drop=True)
    table[name] = np.array(labels)[place]
    table["start"] = np.maximum(table["start"], table["zero"] + edges[place])
    for end in ("stop", "limit"):
        table[end] = np.minimum(table[end], table["zero"] + edges[place + 1])
    return table


def episodes(surveys, later, paper=False, extended=False):
    """With `birth`, `months`, the classes by their lower bounds, and the covariates t and d."""
    later_ages = [0, *range(15, 51)] if extended else AGES
    ages = later_ages if later else FIRST_AGES
    table = spells(surveys, later).query("stop > start")
    table = stsplit(table, "period", None, [12 * (year - 1900) + 1 for year in PERIODS], PERIODS)
    table = stsplit(table, "age", "born", [12 * age for age in ages], ages)
    if later:
        table = stsplit(table, "duration", "opened", DURATIONS, DURATIONS)
    middle = (table["start"] + table["stop" if paper else "limit"]) / 2
    elapsed = middle - table["opened"]
    if later and extended:
        elapsed = (table["duration"] + table["duration"].map(dict(pairwise([*DURATIONS, 240])))) / 2
        middle = (middle - 1) // 12 * 12 + 7
    return table.assign(
        birth=(table["stop"] == table["next"]).astype(float),
        months=table["stop"] - table["start"],
        d=elapsed,
        t=(middle - 1051) / 12,
    )


def added_terms(table):
    """The covariates that the extended model adds, as docs/period.md gives them."""
    a, j = (np.where(table["age"] == 0, 14, table["age"] + 0.5) - 30) / 10, np.log(table["parity"] / 3)
    decades, d = table["t"] / 10, table["d"]

    def bend(knot):
        return (np.log(d / knot).clip(0) ** 3 - np.log(d / 114).clip(0) ** 3) / np.log(114 / knot)

    s = {"s1": np.log(d / 30), "s2": bend(13.5) - bend(45), "s3": bend(27) - bend(45)}
    terms = {
        f"{name} x {k}": factor * s[k] for name, factor in (("a", a), ("a^2", a**2), ("j", j)) for k in s
    }
    terms |= {"a x j": a * j, "a x j x s1": a * j * s["s1"]}
    known = terms | s | {"a": a}
    terms |= {f"T x {k}": decades * known[k] for k in ("s2", "s3", "a", "a x s1", "j x s1", "a x j")}
    return terms | {f"T^2 x {k}": decades**2 * s[k] for k in s}


def glm(table, later, extended=False):
    """The statsmodels fit, and the episodes that it used. Coefficients are named by term and lower bound."""
    references = (
        {"age": 25, "parity": 2, "period": 1985, "duration": 30} if later else {"age": 20, "period": 1985}
    )
    table = table.assign(births=table["birth"] * table["weight"])
    for name in references:
        table = table[table.groupby(name)["births"].transform("sum") > 0]
    columns = {("constant", 0): np.ones(len(table))}
    for name, reference in references.items():
        columns |= {(name, k): table[name] == k for k in np.unique(table[name]) if k != reference}
    sloped = "parity" if later else "age"
    births = table.groupby(sloped)["births"].sum()
    able = births.index[births >= 25]
    owner = table[sloped].clip(able.min(), able.max())
    columns |= {(f"t x {sloped}", k): table["t"] * (owner == k) for k in able}
    if later:
        shapes = {"t x d": table["d"], "t x d^2": table["d"] ** 2, "t x ln d": np.log(table["d"])}
        columns |= {(name, 0): table["t"] * shape for name, shape in shapes.items()}
    if later and extended:
        columns |= {(name, 0): values for name, values in added_terms(table).items()}
    design = pd.DataFrame(columns, index=table.index, dtype=float)
    design.columns = [f"{term} {level}" for term, level in columns]
    exposure = table["weight"] * table["months"] / (1 if later else 12)
    model = sm.GLM(table["births"], design, family=sm.families.Poisson(), exposure=exposure)
    return model.fit(), table


def by_our_names(coefficients, model):
    """The estimated rows of fertjax's coefficients.csv, indexed as `glm` names them."""
    rows = coefficients[(coefficients["model"] == model) & (coefficients["status"] == "estimated")]
    bound = rows["level"].str.extract(r"^(\d+)")[0].fillna("0")
    return rows.set_index(rows["term"] + " " + bound)


def live(first, later, born, end, twins, random, closure=10**6, ages=AGES):
    """Deliveries (woman, month, parity before, babies, months since the last) of women followed to `end`.

    `first(age, month)` and `later(age, parity, duration, month)` are monthly chances, by class number.
    """
    parity, last, events = np.zeros(len(born), int), np.zeros(len(born), int), []
    for age in range(145, 601):
        month = born + age
        gap = month - last
        by_duration = np.searchsorted(DURATIONS, np.clip(gap, 1, 999)) - 1
        chance = np.where(
            parity == 0,
            first(np.searchsorted(FIRST_AGES, age / 12) - 1, month),
            later(np.searchsorted(ages, age / 12) - 1, np.clip(parity, 1, 10) - 1, by_duration, month)
            * (gap <= closure),
        )
        (who,) = np.nonzero((random.random(len(born)) < chance) & (month <= end))
        babies = 1 + (random.random(len(who)) < twins)
        events.append(np.array([who, month[who], parity[who], babies, gap[who]]))
        parity[who], last[who] = parity[who] + babies, month[who]
    return pd.DataFrame(np.hstack(events).T, columns=["woman", "month", "parity", "babies", "gap"])


def counted(deliveries, women):
    """The indicators of whole lives, by counting."""
    final = np.bincount(deliveries["woman"], deliveries["babies"], women)
    reached = np.array([(final >= k).mean() for k in range(11)])
    gaps = np.bincount(deliveries.loc[deliveries["parity"] > 0, "gap"], minlength=61).cumsum()
    return {
        "padtfr": final.mean(),
        "ppr": reached[1:] / reached[:-1],
        "median_closed": np.interp(gaps[-1] / 2, gaps, np.arange(len(gaps)) + 0.5),
        "B30": gaps[30] / len(deliveries),
        "B60": gaps[60] / len(deliveries),
        "b60_60": (gaps[-1] - gaps[60]) / (len(deliveries) - gaps[60]),
    }


FIRST = np.array([0.5, 2, 4, 7, 10, 13, 15, 16, 16, 16, 15, 14, 12, 8, 5, 3, 1]) / 1000
BY_AGE = np.array([0.8, 1, 1.05, 1, 0.9, 0.7, 0.4, 0.1, 0])
BY_DURATION = np.array([0, 9, 30, 48, 55, 48, 42, 36, 30, 26, 22, 18, 14, 11, 8, 6, 4, 0, 0]) / 1000
FALL = np.array([4, 12, 16, 18, 18, 18, 16, 16, 14, 14]) / 1000


def falling_rates(month_of=lambda month: month - 0.5):
    """A made-up decline that obeys the paper's model: `first` and `later` for `live`."""

    def first(age, month):
        return FIRST[age] * np.exp(-0.006 * (month_of(month) - 1051) / 12)

    def later(age, parity, duration, month):
        return BY_AGE[age] * BY_DURATION[duration] * np.exp(-FALL[parity] * (month_of(month) - 1051) / 12)

    return first, later


def falling_survey(country, year, women, random):
    """A synthetic survey of that decline, a row for each woman."""
    interview = np.full(women, 12 * (year - 1900) + 7)
    born = interview - random.integers(180, 600, women)
    deliveries = live(*falling_rates(), born, interview, 0.02, random)
    births = deliveries.loc[deliveries.index.repeat(deliveries["babies"])]
    slots = births.assign(slot=births.groupby("woman").cumcount() + 1)
    dates = slots.pivot(index="woman", columns="slot", values="month").add_prefix("child_")
    about = {"country": country, "interview": interview, "born": born, "synthetic": 1}
    table = pd.DataFrame(about).assign(
        cluster=np.arange(women) // 25 + 1, weight=random.uniform(0.5, 1.5, women)
    )
    return table.join(dates)


def falling_truth(start, women, random):
    """The indicators of that decline at the midpoint of a period."""
    rates = falling_rates(lambda _: 12 * (start - 1900) + 31)
    return counted(live(*rates, np.zeros(women, int), 600, 0.02, random), women)


FALLING_COLUMNS = {"source": "mapped", "map": {"births": "child_*"}}
