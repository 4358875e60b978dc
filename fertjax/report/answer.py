"""What a result says of itself, in a terminal and in a notebook. Importing this loads no matplotlib."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

MOST_ROWS, SHOWN_OF_MANY = 15, 10
MOST_TOLD = 6
"""Up to so many populations are told of one by one, and drawn together. More are counted and compared."""


Part = str | list[str] | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Answer:
    """A title, and then paragraphs, lists and tables. Every string is text, never markup."""

    title: str
    parts: Sequence[Part]

    def text(self, width: int | None = None) -> str:
        """With paragraphs wrapped at `width`, if there is one."""
        return "\n\n".join(_as_text(part, width) for part in (self.title, *self._parts()))

    def html(self) -> str:
        """For a notebook, which must not take a dollar sign for mathematics."""
        heading = f"<p><strong>{escape(self.title)}</strong></p>"
        body = "".join(map(_as_html, self._parts()))
        return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{body}</div>'

    def _parts(self) -> list[Part]:
        """The first table has a row for each survey or population, and is cut if there are many."""
        parts = list(filter(len, self.parts))
        for place, part in enumerate(parts):
            if isinstance(part, pd.DataFrame):
                if len(part) > MOST_ROWS:
                    note = f"These are the first {SHOWN_OF_MANY} of {len(part):,}."
                    parts[place : place + 1] = [part.head(SHOWN_OF_MANY), note]
                break
        return parts


class ShowsAnswer:
    """A result that prints as its answer, and shows it in a notebook."""

    def answer(self) -> Answer:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.answer().text()

    def _repr_html_(self) -> str:
        return self.answer().html()


def with_interval(row: Any, name: str, form: str = ".1f") -> str:
    """A row's `name`, and its `_lo` and `_hi` if it has them: "3.2 (2.6 to 3.8)". Empty if it is missing."""
    value, low, high = (row.get(name + end) for end in ("", "_lo", "_hi"))
    if pd.isna(value):
        return ""
    return f"{value:z{form}}" if pd.isna(low) else f"{value:z{form}} ({low:z{form}} to {high:z{form}})"


def range_of(values: pd.Series, form: str) -> str:
    """From the least to the most, as "76% to 91%"; one number if the two read the same."""
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))


def percentage(probability: float) -> str:
    """No finite number of draws shows certainty."""
    if probability > 0.99:
        return "over 99%"
    return "under 1%" if probability < 0.01 else f"{probability:.0%}"


def labelled(title: str, synthetic: Any) -> str:
    return f"{title}, synthetic data" if synthetic else title


def sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def _as_text(part: Part, width: int | None) -> str:
    if isinstance(part, pd.DataFrame):
        return _aligned(part)
    lines, indent = ([part], "") if isinstance(part, str) else ([f"- {item}" for item in part], "  ")
    if width is not None:
        wrapper = textwrap.TextWrapper(width, "", indent, break_long_words=False, break_on_hyphens=False)
        lines = list(map(wrapper.fill, lines))
    return "\n".join(lines)


def _as_html(part: Part) -> str:
    if isinstance(part, pd.DataFrame):
        with pd.option_context("display.max_colwidth", None):
            return _cells(part).to_html(index=False, border=0)
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in part)}</ul>"


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    """As text, without the columns that are empty."""
    cells = table.astype(object).where(table.notna(), "").map(str)
    return cells.loc[:, (cells != "").any()]


def _aligned(table: pd.DataFrame) -> str:
    cells = _cells(table)
    rows = [list(map(str, cells.columns)), *cells.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows)
