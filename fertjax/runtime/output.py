"""CSV files in which text stays text."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

# What a spreadsheet would run as a formula, behind any number of the apostrophes that guard it.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")


def guard_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguard_text(cell: Any) -> Any:
    """Undo `guard_text`."""
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell) else cell


def csv_text(table: pd.DataFrame) -> str:
    """A table as every CSV file of ours holds it."""
    guarded = table.copy()
    for name in guarded.columns:
        if not pd.api.types.is_numeric_dtype(guarded[name]):
            guarded[name] = guarded[name].map(guard_text, na_action="ignore")
    return guarded.rename(columns=guard_text).to_csv(index=False, lineterminator="\n")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table in UTF-8, into a folder that `staged` gave."""
    path.write_text(csv_text(table), encoding="utf-8", errors="backslashreplace", newline="")
