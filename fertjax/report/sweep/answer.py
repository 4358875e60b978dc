"""A sweep in words. Importing this loads no matplotlib."""

import pandas as pd

from fertjax.report.answer import Answer, with_interval
from fertjax.report.page import Finding, LeftOut

HEADLINE = "independent_symmetric_share"
MEANING = (
    "The counts are of surveys: those whose estimate moved by over half a posterior standard deviation from "
    "that under the base prior, and those whose fit cannot be trusted. The share is the part of the declines "
    "that is parity-independent, with its 95% interval."
)


def answer_of(priors: pd.DataFrame, title: str) -> Answer:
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
    findings = [str(one) for one in findings_of(priors) if isinstance(one, Finding)]
    return Answer(title, [*findings, pd.DataFrame(rows), MEANING])


def findings_of(priors: pd.DataFrame) -> list[Finding | LeftOut]:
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
    return [finding, Finding(headline, f"Across the priors the mean share is {_range(shares, '.0%')}.")]


def _range(values: pd.Series, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))
