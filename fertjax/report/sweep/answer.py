"""A sweep in words. Importing this loads no matplotlib."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fertjax.data.places import places_of_surveys
from fertjax.report.answer import Answer, with_interval
from fertjax.report.page import Finding, LeftOut
from fertjax.report.populations import in_brief

HEADLINE = "independent_symmetric_share"
MEANING = (
    "The counts are of surveys: those whose estimate moved by over half a posterior standard deviation from "
    "that under the base prior, and those whose fit cannot be trusted. The share is the part of the declines "
    "that is parity-independent, with its 95% interval."
)


def with_places(title: str, base: pd.DataFrame, run: Mapping[str, Any]) -> str:
    """The title, and the countries of the surveys if they name any."""
    names = [name for name in places_of_surveys(base, run).unique() if name]
    return f"{title}: {in_brief(names, 'country', 'countries')}" if names else title


def by_decline(decomposition: pd.DataFrame, base: pd.DataFrame, run: Mapping[str, Any]) -> pd.DataFrame:
    """Each decline's `least` and `most` share over the priors, in percent; the widest range first."""
    if decomposition.empty:
        return pd.DataFrame()
    place_of = dict(zip(base["survey"], places_of_surveys(base, run), strict=True))
    declines = decomposition[decomposition["counted"]].groupby(["first_survey", "last_survey"], sort=False)
    table = (100 * declines[HEADLINE].agg(least="min", most="max")).dropna().round().astype(int).reset_index()
    table.insert(0, "place", table["first_survey"].map(place_of))
    return table.loc[(table["least"] - table["most"]).sort_values(kind="stable").index]


def answer_of(priors: pd.DataFrame, declines: pd.DataFrame, title: str) -> Answer:
    rows = [
        {
            "Prior": row["prior"],
            "q_ps moved": row.get("q_ps_moved"),
            "lam moved": row.get("lam_moved"),
            "Flagged": row["flagged"],
            "Independent share": with_interval(row, HEADLINE, ".0%"),
        }
        for row in priors.to_dict("records")
    ]
    findings = [str(one) for one in findings_of(priors, declines) if isinstance(one, Finding)]
    return Answer(title, [*findings, pd.DataFrame(rows), MEANING])


def findings_of(priors: pd.DataFrame, declines: pd.DataFrame) -> list[Finding | LeftOut]:
    """`declines` is as `by_decline` gives it."""
    name = "q_ps" if "q_ps_moved" in priors else "lam"
    worst = priors.nlargest(1, f"{name}_moved").iloc[0]
    if count := int(worst[f"{name}_moved"]):
        text = f"The most is under {worst['prior']}. A move is over half a posterior standard deviation."
        finding = Finding(f"{name} moves in up to {count} {'survey' if count == 1 else 'surveys'}", text)
    else:
        text = "No prior moves it by half a posterior standard deviation in a survey whose status is ok."
        finding = Finding(f"{name} moves in no survey", text)
    if HEADLINE not in priors:
        return [finding, LeftOut("The decomposition", "no series of these surveys has a decline to split")]
    counts, shares = priors["mostly_independent"], priors[HEADLINE]
    headline = f"{_range(counts, 'd')} of {priors['declines'].iloc[0]} declines mostly parity-independent"
    text = f"Across the priors the mean share is {_range(shares, '.0%')}."
    if len(declines) > 1 and (widest := declines.iloc[0])["least"] < widest["most"]:
        ends = f"{widest['first_survey']} to {widest['last_survey']}"
        where = f"{widest['place']}, {ends}" if widest["place"] else ends
        text += f" One decline's share ranges from {widest['least']}% to {widest['most']}%: {where}."
    return [finding, Finding(headline, text)]


def _range(values: pd.Series, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))
