"""The numbers behind each figure of Hruschka et al. (2019), for whatever surveys a study has."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from fertjax.data.countries import identify, is_us, one_spelling
from fertjax.mixture.result import Fit
from fertjax.mixture.study.associations import samples_of
from fertjax.mixture.study.decomposition import counted_declines
from fertjax.mixture.study.goodness import MIXTURE, PURE

PAPER_EXAMPLES = ("BD1996", "KK1995", "UA2007")


def examples(fitted: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    """Figure 1: the paper's three surveys, or else those with the least, the median and the most stopping."""
    names = summary.sort_values("q_ps", kind="stable")["survey"].tolist()
    low, middle, high = (names[0], names[len(names) // 2], names[-1]) if names else ("", "", "")
    if set(PAPER_EXAMPLES) <= set(names):
        low, middle, high = PAPER_EXAMPLES
    if len(names) == 2:
        panels = [(low, PURE), (low, MIXTURE), (high, PURE), (high, MIXTURE)]
    else:
        panels = list(dict.fromkeys([(low, PURE), (middle, PURE), (middle, MIXTURE), (high, MIXTURE)]))
    chosen = pd.DataFrame(panels, columns=["survey", "model"])
    chosen.insert(0, "panel", list("abcd"[: len(panels)]))
    return chosen.merge(fitted, on="survey")


def estimates(summary: pd.DataFrame) -> pd.DataFrame:
    """Figure 2: each survey's `q_ps` and `lam`, with its mean parity."""
    return summary[["survey", "mean_parity", "q_ps", "lam"]].assign(samples=samples_of(summary))


def targets(fit: Fit, summary: pd.DataFrame) -> pd.DataFrame:
    """Figure 3: each target's share of all who stop, as a mean over surveys with its 95% t interval."""
    draws = fit.posterior
    shares = pd.DataFrame({k: draws.chain_means[f"of stoppers at {k}"].mean(axis=1) for k in draws.targets})
    table = shares.loc[summary.index].assign(samples=samples_of(summary))
    groups = table.melt("samples", var_name="target").groupby(["samples", "target"], sort=False)["value"]
    means = groups.agg(surveys="size", share="mean", margin="sem").reset_index()
    return means.assign(margin=means["margin"] * stdtrit(means["surveys"] - 1, 0.975))


def history(summary: pd.DataFrame) -> pd.DataFrame:
    """Figure 4: the US cohorts, or else the country that has the most dates. Empty if none has two."""
    shown = ["mean_parity", *(name + end for name in ("q_ps", "lam") for end in ("", "_lo", "_hi"))]
    table = summary.reindex(columns=["survey", "country", "cohort", "year", *shown])
    table["country"] = one_spelling(table["country"].astype("string").fillna(""))
    columns = ["survey", "country", "name", "time", "date", *shown]
    dates = table[["cohort", "year"]].apply(pd.to_numeric, errors="coerce").astype(float)
    counts = dates.groupby(table["country"], sort=False).nunique()
    counts = counts[(counts > 1).any(axis=1)]
    if counts.empty:
        return table.iloc[:0].assign(name="", time="", date=np.nan)[columns]
    has_cohorts = counts["cohort"] > 1
    in_us = pd.Series(is_us(table), table.index).groupby(table["country"]).any()
    ranks = {
        country: (in_us[country], count)
        for country, count in counts["cohort"].where(has_cohorts, counts["year"]).items()
    }
    country = max(ranks, key=lambda country: ranks[country])
    time, name = "cohort" if has_cohorts[country] else "year", identify([str(country)])[str(country)].name
    series = table.assign(name=name, time=time, date=dates[time])[table["country"] == country]
    return series.dropna(subset="date").sort_values("date", kind="stable")[columns]


def regions(table: pd.DataFrame) -> pd.DataFrame:
    """Figure 5. The mean over all declines is left out where it would only repeat a region's."""
    is_all = table["region"] == "all"
    overall, regional = table["declines"][is_all], table["declines"][~is_all]
    if overall.sum() == regional.sum() and len(overall) == len(regional):
        table = table[~is_all]
    shares = ["stopping_share", "stopping_share_margin", "independent_share", "independent_share_margin"]
    return table.filter(["region", "name", "group", "declines", *shares])


def declines(decomposition: pd.DataFrame, eras: pd.DataFrame) -> pd.DataFrame:
    """Figure S.1: the declines that Figure 5 averages, largest first. Eras stand for their series."""
    table = counted_declines(decomposition, eras).sort_values("change", kind="stable")
    wanted = ["country", "name", "group", "first_survey", "last_survey", "start", "span", "change"]
    wanted += [term + end for term in ("stopping", "independent") for end in ("", "_lo", "_hi")]
    return table.filter([*wanted, "p_mostly_independent"])
