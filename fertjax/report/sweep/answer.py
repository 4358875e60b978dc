"""A sweep in words. Importing this loads no matplotlib."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fertjax.data.places import places_of_surveys
from fertjax.report.answer import Answer, range_of, with_interval
from fertjax.report.declines import FLAGGED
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
    """Each decline's `least` and `most` share over the priors, in percent.

    Those whose verdict a prior `reverses` come first, and then those with the widest range.
    """
    if decomposition.empty:
        return pd.DataFrame()
    place_of = dict(zip(base["survey"], places_of_surveys(base, run), strict=True))
    counted = decomposition[decomposition["counted"]].dropna(subset=HEADLINE)
    rows = []
    for (first, last), own in counted.groupby(["first_survey", "last_survey"], sort=False):
        least, most = own[HEADLINE].min(), own[HEADLINE].max()
        place = " to ".join(filter(None, dict.fromkeys([place_of[first], place_of[last]])))
        group = own["group"].fillna("").iloc[0] if "group" in own else ""
        rows.append(
            {
                "place": ", ".join(filter(None, [place, group])),
                "first_survey": first,
                "last_survey": last,
                "least": round(100 * least),
                "most": round(100 * most),
                "warning": FLAGGED if (own["status"] != "ok").any() else "",
                "reverses": least <= 0.5 < most,
                "is_fall": own["change"].iloc[0] < 0,
            }
        )
    return pd.DataFrame(sorted(rows, key=lambda row: (not row["reverses"], row["least"] - row["most"])))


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
    if HEADLINE not in priors:
        return [
            _moves(priors),
            LeftOut("The decomposition", "no series of these surveys has a decline to split"),
        ]
    noun = "declines" if declines.empty or declines["is_fall"].all() else "changes"
    counts, shares = priors["mostly_independent"], priors[HEADLINE]
    headline = f"{range_of(counts, 'd')} of {priors['declines'].iloc[0]} {noun} mostly parity-independent"
    text = f"Across the priors the mean share is {range_of(shares, '.0%')}."
    if len(declines) > 1 and (first := declines.iloc[0])["least"] < first["most"]:
        ends = f"{first['first_survey']} to {first['last_survey']}"
        where = f"{first['place']}, {ends}" if first["place"] else ends
        text += f" One share ranges from {first['least']}% to {first['most']}%: {where}."
    if len(declines) and (flagged := (declines["warning"] != "").sum()):
        text += f" Under some prior, {flagged} of {len(declines)} would rest on a fit that cannot be trusted."
    return [_moves(priors), Finding(headline, text)]


def _moves(priors: pd.DataFrame) -> Finding:
    name = "q_ps" if "q_ps_moved" in priors else "lam"
    if priors[f"{name}_shift"].isna().all():
        text = "No fit can be trusted under these priors. sweep.csv has their estimates and statuses."
        return Finding("No survey could be judged", text)
    worst = priors.nlargest(1, f"{name}_moved").iloc[0]
    if count := int(worst[f"{name}_moved"]):
        text = f"The most is under {worst['prior']}. A move is over half a posterior standard deviation."
        return Finding(f"{name} moves in up to {count} {'survey' if count == 1 else 'surveys'}", text)
    which = "trusted survey" if priors["flagged"].any() else "survey"
    text = "No prior moves it by half a posterior standard deviation in a survey whose status is ok."
    return Finding(f"{name} moves in no {which}", text)
