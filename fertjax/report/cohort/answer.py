"""The findings and the trends of `cohort`. Importing this loads no matplotlib."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fertjax.data.places import with_names
from fertjax.data.receipt import counted
from fertjax.report.answer import Answer, labelled, with_interval
from fertjax.report.charts import Chart, chart_of
from fertjax.report.page import Finding
from fertjax.report.populations import Populations, Tables

MEANINGS = {
    "CD": "concentrated at an upper parity at first, then spreading downward: the classic sequence",
    "CDm": "concentrated at a middle or low parity at first, then spreading downward",
    "CU": "concentrated at one parity at first, then spreading upward",
    "GD": "shared among parities from the start, then moving downward",
    "GU": "shared among parities from the start, then moving upward",
    "other": "led by much the same parity throughout, or moving in no one direction",
}
SPANS = {
    "pattern_unsmoothed": "unsmoothed",
    "pattern_span_30": "at a span of 0.3",
    "pattern_span_50": "at 0.5",
    "pattern_span_75": "at 0.75",
    "pattern_span_100": "at 1",
}
CAUTION = (
    "A pattern describes at which parities fertility fell, and does not show why. Longer birth intervals "
    "also cut the highest parities first, and stopping at a target can give several labels. Totals are "
    "smoothed over cohorts, which flattens a peak. Brackets hold 95% intervals."
)
_STEPS = (
    *(f"{order} births" for order in ("first", "second", "third", "fourth", "fifth", "sixth")),
    "births beyond the sixth",
)


def populations_of(tables: Tables, run: Mapping[str, Any]) -> Populations:
    named = with_names(tables, run)
    return Populations(named, named["patterns"]["population"].tolist(), _findings, _charts)


def answer_of(tables: Tables, run: Mapping[str, Any]) -> Answer:
    populations = populations_of(tables, run)
    title = labelled(f"Cohort fertility: {populations.title}", run["synthetic"])
    if populations.are_few:
        return Answer(title, [*map(str, populations.each_finding()), CAUTION])
    patterns = populations.tables["patterns"]
    cohorts = populations.tables["cohorts"].set_index(["population", "cohort"])
    projected, rows = _projected(populations.tables), []
    for row in patterns.to_dict("records"):
        ends = {}
        for label, end in (("From", "onset_cohort"), ("To", "end_cohort")) if row["status"] == "ok" else ():
            key = row["population"], row[end]
            level = with_interval(cohorts.loc[key], "total_fertility")
            ends[label] = f"{row[end]}: {level}{', projected' if key in projected else ''}"
        pattern = row["pattern"] if row["status"] == "ok" else row["status"]
        chance = with_interval(row, "probability", ".0%") if row["status"] == "ok" else ""
        rows.append({"Population": row["population"], "Pattern": pattern, "Its probability": chance, **ends})
    return Answer(title, [list(map(str, tally(patterns))), pd.DataFrame(rows), CAUTION])


def tally(patterns: pd.DataFrame) -> list[Finding]:
    """How many populations have each pattern, and how many labels are in doubt."""
    findings = [
        Finding(f"Pattern {name}: {count} of {len(patterns)}", f"The fall was {MEANINGS[str(name)]}.")
        for name, count in patterns.pattern.value_counts().items()
    ]
    if lacking := patterns.status[patterns.pattern.isna()].value_counts().to_dict():
        reasons = "; ".join(f"{status}: {count}" for status, count in lacking.items())
        findings.append(
            Finding(f"No pattern: {sum(lacking.values())} of {len(patterns)}", f"By reason, {reasons}.")
        )
    if doubtful := int((patterns.pattern.notna() & (patterns.probability < 0.5)).sum()):
        text = "Fewer than half of the bootstrap replicates agree with the label."
        findings.append(Finding(f"{counted(doubtful, 'label')} in doubt", text))
    if unsteady := int(patterns.spans_agree.eq(False).sum()):
        text = "More or less smoothing gives another label."
        findings.append(Finding(f"The span decides {unsteady} of {len(patterns)}", text))
    return findings


def _findings(own: Tables) -> list[Finding]:
    row = own["patterns"].to_dict("records")[0]
    if row["status"] != "ok":
        known = own["cohorts"].dropna(subset="total_fertility").to_dict("records")
        ends = [known[0], known[-1]] if len(known) > 1 else known
        levels = f" Total fertility was {' and '.join(_level(end, own) for end in ends)}." if ends else ""
        return [
            Finding(f"{row['population']}: no pattern", f"Here {row['note']}.{levels}{_other_spans(row)}")
        ]
    cohorts = own["cohorts"].set_index("cohort", drop=False)
    first, last = (cohorts.loc[row[end]] for end in ("onset_cohort", "end_cohort"))
    fall = f"Total fertility fell from {_level(first, own)} to {_level(last, own)}."
    if len(parts := _parts_of_falls(own).set_index("parity")["fall"]):
        fall += f" The largest part, {parts.max():.1f} children, is from fewer "
        fall += f"{_STEPS[parts.index[int(parts.argmax())]]}."
    pattern = f"The fall was {MEANINGS[row['pattern']]}."
    if pd.notna(row["probability"]):
        pattern += f" {row['probability']:.0%} of the bootstrap replicates give this label."
    change = f"from {row['onset_fertility']:.1f} to {row['end_fertility']:.1f} children per woman"
    return [
        Finding(f"{row['population']}: {change}", fall),
        Finding(f"{row['population']}: pattern “{row['pattern']}”", pattern + _other_spans(row)),
    ]


def _level(cohort: Any, own: Tables) -> str:
    women = "ever-married women" if own["patterns"]["universe"].iloc[0] == "ever-married" else "women"
    level = f"{with_interval(cohort, 'total_fertility')} among {women} born in {cohort['cohort']}"
    if (cohort["population"], cohort["cohort"]) in _projected(own):
        return f"{level} (a projection, as their families were not complete)"
    return level


def _projected(tables: Tables) -> set[tuple[str, int]]:
    """Each population and cohort that has a projected ratio."""
    rows = tables["ppr"].query("basis == 'projected'")
    return set(zip(rows["population"], rows["cohort"], strict=True))


def _other_spans(row: Mapping[Any, Any]) -> str:
    if pd.isna(row["spans_agree"]):
        return ""
    if row["spans_agree"]:
        return " Every span of smoothing agrees."
    labels = ", ".join(f"“{row[column]}” {words}" for column, words in SPANS.items())
    others = dict.fromkeys(row[column] for column in SPANS if row[column] != row["pattern"])
    meanings = "".join(f" “{label}” is a fall {MEANINGS[label]}." for label in others if label in MEANINGS)
    return f" The label depends on the smoothing: it is {labels}.{meanings}"


def _parts_of_falls(tables: Tables) -> pd.DataFrame:
    """Each parity's contributions, summed from the start of a population's decline to its end."""
    declines = tables["patterns"].dropna(subset="pattern")[["population", "onset_cohort", "end_cohort"]]
    rows = tables["contributions"][["population", "cohort", "parity", "contribution"]].merge(declines)
    rows = rows[(rows["cohort"] > rows["onset_cohort"]) & (rows["cohort"] <= rows["end_cohort"])]
    sums = rows.groupby(["population", "parity"], sort=False)["contribution"].sum()
    return (-sums).rename("fall").reset_index()


def _charts(tables: Tables) -> list[Chart]:
    cohorts, ratios = tables["cohorts"], tables["ppr"].dropna(subset="ppr")
    dates = ratios.groupby("population")["cohort"]
    is_last = ratios["cohort"] == dates.transform("max")
    if len(tables["patterns"]) == 1:
        ratios = ratios[is_last | (ratios["cohort"] == dates.transform("min"))]
        ratios, title = ratios.assign(line=ratios["cohort"].map("born {}".format)), "Have another birth"
    else:
        ratios, title = ratios.assign(line=ratios["population"])[is_last], "Another birth, last cohort"
    parts = _parts_of_falls(tables)
    return [
        chart_of(
            "Children per woman, smoothed", "Birth cohort", cohorts, "cohort", "total_fertility", "population"
        ),
        chart_of(title, "Children so far", ratios, "parity", "ppr", "line", is_share=True),
        chart_of(
            "Part of the fall, in children",
            "Children so far (6: or more)",
            parts,
            "parity",
            "fall",
            "population",
        ),
    ]
