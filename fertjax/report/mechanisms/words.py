"""An attribution in words. Importing this loads no matplotlib."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

NAMES = {
    "first_births": "later or no first births",
    "stopping": "stopping",
    "spacing": "spacing",
    "postponement": "postponement",
}
OWN_MODEL = "This is fertjax's own model, and has not been peer-reviewed."


def named(mechanisms: str) -> str:
    """One mechanism, or a sum such as `stopping + postponement`."""
    parts = [NAMES[name] for name in mechanisms.split(" + ")]
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]} together"


def children(row: Any) -> str:
    return f"{row.children:z.2f} ({row.children_lo:z.2f} to {row.children_hi:z.2f})"


def total_row(own: Mapping[str, pd.DataFrame]) -> Any:
    """Its row `total` of attribution.csv."""
    return own["attribution"].iloc[-1]


def change(own: Mapping[str, pd.DataFrame]) -> str:
    """As in "from 6.5 children per woman in 1966 to 3.2 in 2012"."""
    total, levels = total_row(own), own["fertility"]["fertility"]
    first, last = levels.iloc[[0, -1]]
    return f"from {first:.1f} children per woman in {total.start} to {last:.1f} in {total.end}"
