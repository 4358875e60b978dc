"""A report as plain records, written as one HTML file that needs no network.

    page = Page(
        "How fertility fell",
        subtitle="Nine surveys of Senegal",
        synthetic=False,
        sections=[
            Section("Findings", [Finding("1.2 children fewer", "Most of the fall is parity-independent.")]),
            Section("Declines", [
                Paragraph("Each country's first and last surveys are compared."),
                Figure(style.render(figure), caption="Mean parity by year.", alt="A line falls from 7 to 6."),
                Table(declines, "Declines", labels={"change": "Change"}, decimals={"change": 3},
                      file="decomposition.csv"),
                Details("Every survey", [Table(summary)]),
                LeftOut("The association with wealth", "the input has no column mean_wealth"),
            ]),
        ],
        run=run,
    )
    page.save(folder)  # report.html

Every string is text, never markup. Importing this module does not import matplotlib.
"""

import base64
import hashlib
import json
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import jinja2
import pandas as pd

from fertjax.report.charts import Chart
from fertjax.runtime.contents import FOLDER_KEYS
from fertjax.runtime.grouping import WarningGroup, grouped

if TYPE_CHECKING:
    from fertjax.report.chart_svg import Drawn
    from fertjax.report.style import Picture

MAX_ROWS = 5000
"""A longer table shows its first rows and says so, since a browser would crawl."""

_TEMPLATES = Path(__file__).parent / "templates"
_MISSING = "\N{EN DASH}"


@dataclass(frozen=True)
class Finding:
    """A result in a few words, and the sentence that backs it. Findings in a row are set side by side."""

    headline: str
    text: str = ""

    def __str__(self) -> str:
        return f"{self.headline}. {self.text}".strip()


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    text: str


@dataclass(frozen=True)
class Figure:
    """What `style.render` drew. `alt` says what it shows, to a reader who cannot see it."""

    picture: "Picture"
    caption: str
    alt: str


class Column(NamedTuple):
    """A table's column as it is shown. `keys` holds the unrounded numbers that it sorts by."""

    label: str
    numeric: bool
    texts: list[str]
    keys: list[str]


@dataclass(frozen=True, eq=False)
class Table:
    """A table that sorts by any column and, if long, can be searched.

    `labels` and `decimals` go by column name. By default whole numbers show no decimals, and others two.
    `file` names the CSV file that holds the table in full.
    """

    frame: pd.DataFrame
    caption: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    decimals: Mapping[str, int] = field(default_factory=dict)
    file: str = ""

    def columns(self) -> list[Column]:
        """The text of every cell that is shown."""
        return [
            _column(self.labels.get(str(name), str(name)), values, self.decimals.get(str(name)))
            for name, values in self.frame.head(MAX_ROWS).items()
        ]


class Sketch(NamedTuple):
    """A chart of 200 by 100 units. `paths` maps a CSS class to SVG path data; `labels` are (x, y, text)."""

    title: str
    note: str
    paths: Mapping[str, str]
    labels: Sequence[tuple[int, int, str]]


@dataclass(frozen=True)
class Gallery:
    """Hundreds of small charts, searchable. The browser draws them, where matplotlib would take minutes."""

    sketches: Sequence[Sketch]


@dataclass(frozen=True)
class Charts:
    """Line charts, side by side or on a phone one below the other. Those without a series are skipped."""

    charts: Sequence[Chart]

    def drawn(self) -> list[tuple[Chart, "Drawn"]]:
        from fertjax.report.chart_svg import drawn

        return [(chart, drawn(chart)) for chart in self.charts if chart.series]


@dataclass(frozen=True)
class Details:
    """Blocks folded away under a line. They unfold for printing."""

    summary: str
    blocks: Sequence["Block"]
    open: bool = False


@dataclass(frozen=True)
class Stories:
    """The reader picks one by its summary, and sees that alone."""

    stories: Sequence[Details]


@dataclass(frozen=True)
class LeftOut:
    """Reads "WHAT: left out because BECAUSE.", in the last section of the page wherever it is given."""

    what: str
    because: str


@dataclass(frozen=True)
class Warnings:
    """What the run warned of, each message once; or a line saying that there was nothing."""

    messages: Sequence[str]

    def groups(self) -> list[WarningGroup]:
        return grouped(self.messages)


@dataclass(frozen=True)
class Provenance:
    """A record from `describe_run`: settings, inputs with their checksums, versions and timings."""

    run: Mapping[str, Any]

    def entries(self) -> list[tuple[str, str]]:
        """A label and a text for each entry, but for the inputs and the warnings, which are shown apart."""
        return [
            (name.replace("_", " ").capitalize(), _in_words(value))
            for name, value in self.run.items()
            if name not in ("inputs", "warnings", "places", *FOLDER_KEYS)
        ]


Block = (
    Finding
    | Paragraph
    | Figure
    | Table
    | Gallery
    | Charts
    | Details
    | Stories
    | LeftOut
    | Warnings
    | Provenance
)


@dataclass(frozen=True)
class Section:
    """A heading, listed at the top of the page, and its blocks. A section without blocks is not shown."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """A whole report. `synthetic` raises a banner; give a string to say which of the data is made up.

    With a `run`, the page ends with that run's warnings, any `notes` below them, and its provenance.
    What was left out comes after all else.
    """

    title: str
    sections: Sequence[Section]
    subtitle: str = ""
    synthetic: bool | str = False
    run: Mapping[str, Any] | None = None
    notes: Sequence[Block] = ()

    def html(self) -> str:
        """The page with its style, script and pictures inside."""
        script = (_TEMPLATES / "report.js").read_text(encoding="utf-8")
        sections, left_out = list(self.sections), list[LeftOut]()
        if self.run is not None:
            sections.append(Section("Warnings", [Warnings(self.run["warnings"]), *self.notes]))
            sections.append(Section("Provenance", [Provenance(self.run)]))
        sections = [Section(one.title, _with_content(one.blocks, left_out)) for one in sections]
        sections = [
            one for one in (*sections, Section("Left out", list(dict.fromkeys(left_out)))) if one.blocks
        ]
        return _template().render(
            page=self,
            sections=sections,
            style=(_TEMPLATES / "report.css").read_text(encoding="utf-8"),
            script=script,
            script_hash=_base64(hashlib.sha256(script.encode()).digest()),
        )

    def save(self, folder: Path) -> Path:
        """Write report.html into a folder that `staged` gave. Returns its path."""
        path = folder / "report.html"
        path.write_text(self.html(), encoding="utf-8", errors="replace", newline="")
        return path


def _with_content(blocks: Sequence[Block], left_out: list[LeftOut]) -> list[Block]:
    """Without the empty ones, and without those that are moved to `left_out`."""
    kept: list[Block] = []
    for block in blocks:
        if isinstance(block, LeftOut):
            left_out.append(block)
        elif isinstance(block, Details):
            if inner := _with_content(block.blocks, left_out):
                kept.append(replace(block, blocks=inner))
        elif isinstance(block, Stories):
            kept.append(Stories(cast(list[Details], _with_content(block.stories, left_out))))
        elif not (isinstance(block, Table) and block.frame.empty):
            kept.append(block)
    return kept


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(base64=_base64, kind=lambda block: type(block).__name__)
    return environment.get_template("report.html")


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode("ascii")


def _column(label: str, values: pd.Series, decimals: int | None) -> Column:
    cells = [None if gap else cell for cell, gap in zip(values.tolist(), values.isna(), strict=True)]
    known = [cell for cell in cells if cell is not None]
    if not known or not all(isinstance(cell, numbers.Real) and not isinstance(cell, bool) for cell in known):
        texts = [_MISSING if cell is None else _in_words(cell) for cell in cells]
        return Column(label, False, texts, [])
    if decimals is None:
        decimals = 0 if all(math.isinf(cell) or cell == int(cell) for cell in known) else 2
    texts = [_MISSING if cell is None else f"{cell:z.{decimals}f}" for cell in cells]
    return Column(label, True, texts, ["" if cell is None else json.dumps(float(cell)) for cell in cells])


def _in_words(value: Any, nested: bool = False) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, Mapping):
        words = ", ".join(f"{name}: {_in_words(item, nested=True)}" for name, item in value.items())
    elif isinstance(value, list | tuple):
        words = ", ".join(_in_words(item, nested=True) for item in value)
    else:
        return "none" if value is None else str(value)
    if not words:
        return "none"
    return f"({words})" if nested else words
