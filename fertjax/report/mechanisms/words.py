"""An attribution in words. Importing this loads no matplotlib."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fertjax.data.histograms import is_synthetic

NAMES = {
    "first_births": "later or no first births",
    "stopping": "stopping",
    "spacing": "spacing",
    "postponement": "postponement",
}
OWN_MODEL = "This is fertjax's own model, and has not been peer-reviewed."
MOST_SHOWN = 10


def named(mechanisms: str) -> str:
    """One mechanism, or a sum such as `stopping + postponement`."""
    parts = [NAMES[name] for name in mechanisms.split(" + ")]
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]} together"


def children(row: Any) -> str:
    return f"{row.children:z.2f} ({row.children_lo:z.2f} to {row.children_hi:z.2f})"


def of_population(tables: Mapping[str, pd.DataFrame], name: str) -> dict[str, pd.DataFrame]:
    """One population's rows of each table that has them."""
    return {key: table[table["population"] == name] for key, table in tables.items() if "population" in table}


def total_row(own: Mapping[str, pd.DataFrame]) -> Any:
    """Its row `total` of attribution.csv."""
    return own["attribution"].iloc[-1]


def change(own: Mapping[str, pd.DataFrame]) -> str:
    """As in "from 6.5 children per woman in 1966 to 3.2 in 2012"."""
    total, levels = total_row(own), own["fertility"]["fertility"]
    first, last = levels.iloc[[0, -1]]
    return f"from {first:.1f} children per woman in {total.start} to {last:.1f} in {total.end}"


def summary_of(tables: Mapping[str, pd.DataFrame]) -> str:
    """For a terminal: each population's fall and its parts."""
    names, lines = tables["attribution"]["population"].unique(), []
    for name in names[:MOST_SHOWN]:
        own = of_population(tables, name)
        total, label = total_row(own), " (synthetic data)" if is_synthetic(own["attribution"]) else ""
        if own["fertility"].empty:
            lines.append(f"{name}{label}: no estimate: {total.status}")
            continue
        parts = {named(str(row.mechanism)): row for row in own["separable"].itertuples()} | {
            "the whole fall": total
        }
        width = max(map(len, parts))
        lines.append(f"{name}{label}: fertility went {change(own)}")
        lines += [f"  {words:{width}}  {children(row)}" for words, row in parts.items()]
        if total.status != "ok":
            lines.append(f"  status: {total.status}")
    if len(names) > MOST_SHOWN:
        lines.append(f"and {len(names) - MOST_SHOWN:,} more populations")
    return "\n".join([*lines, f"Children per woman, positive for a fall, with 95% intervals. {OWN_MODEL}"])
