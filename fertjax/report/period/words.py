"""The pathways of Timæus and Moultrie (2020) in words. Importing this does not import matplotlib."""

import pandas as pd

from fertjax.data.dating import period_label

STOPPING = {
    "curtailment": "mostly curtailment",
    "mixed": "between limiting and curtailment",
    "limiting": "mostly limiting",
}
POSTPONEMENT = {
    "little": "little or no postponement",
    "some": "some postponement",
    "substantial": "substantial postponement",
}
SPACING = {0: "little or no rise in spacing", 1: "a substantial rise in spacing"}


def pathway_in_words(row: pd.Series) -> str:
    """A row of pathways.csv as a phrase, with its probability if it has one."""
    if row["status"].startswith("no decline"):
        return str(row["status"])
    if row["status"] != "ok":
        if pd.isna(row["postponement"]):
            return f"unclassified: {row['status']}"
        return f"{POSTPONEMENT[row['postponement']]}, {SPACING[row['spacing']]}; {row['status']}"
    words = f"{STOPPING[row['stopping']]}, {POSTPONEMENT[row['postponement']]}, {SPACING[row['spacing']]}"
    return words if pd.isna(row.get("p_pathway")) else f"{words}; probability {row['p_pathway']:.2f}"


def decline_in_words(row: pd.Series) -> str:
    """The fall that a row of pathways.csv explains, as a sentence; or nothing."""
    if pd.isna(row["decline"]) or row["status"].startswith("no decline"):
        return ""
    interval = "" if pd.isna(row["decline_lo"]) else f" ({row['decline_lo']:.1f} to {row['decline_hi']:.1f})"
    start, end = (period_label(row[name]) for name in ("decline_start", "decline_end"))
    text = f"Total fertility fell by {row['decline']:.1f} children{interval} from {start} to {end}."
    if pd.notna(row["decline_extrapolated"]) and row["decline_extrapolated"]:
        text += " That rests on an extrapolated period, in which the surveys saw no women of some ages."
    if row["decline_displaced"] > 0:
        text += f" Displaced births can explain {row['decline_displaced']:.1f} of it."
    if pd.notna(row["passing_peak"]):
        text += f" A higher, passing peak in {period_label(row['passing_peak'])} is set aside."
    return text
