"""The pathways of Timæus and Moultrie (2020) in words. Importing this does not import matplotlib."""

import pandas as pd

STOPPING = {"curtailment": "mostly curtailment", "mixed": "mixed stopping", "limiting": "mostly limiting"}
POSTPONEMENT = {
    "little": "little or no postponement",
    "some": "some postponement",
    "substantial": "substantial postponement",
}
SPACING = {0: "little or no rise in spacing", 1: "a substantial rise in spacing"}


def pathway_in_words(row: pd.Series) -> str:
    """A row of pathways.csv as a phrase, with its probability if it has one."""
    if row["status"] != "ok":
        return f"unclassified: {row['status']}"
    words = f"{STOPPING[row['stopping']]}, {POSTPONEMENT[row['postponement']]}, {SPACING[row['spacing']]}"
    return words if pd.isna(row.get("p_pathway")) else f"{words}; probability {row['p_pathway']:.2f}"
