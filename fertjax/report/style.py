"""One style for every figure, without pyplot and without a lasting change to matplotlib's settings.

Draw inside `styled()`, which also works as a decorator, so that a name such as `$x$` stays text:

    @styled()
    def plot_decline(table, ax): ...

    figure = new_figure()
    plot_decline(table, figure.subplots())
    picture = render(figure, synthetic=True)
    picture.save(folder, "decline")  # decline.png and decline.pdf; `page.Figure` embeds it
"""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.style
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import fontManager
from matplotlib.ticker import LogFormatter, LogFormatterMathtext, StrMethodFormatter

from fertjax.data.histograms import is_synthetic
from fertjax.runtime.errors import hold_warnings, warn

# Okabe and Ito's colours, less the yellow that fades on white. Pair them with MARKERS for grey print.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#1f2933", "#6b7580", "#e4e8ec"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
SEQUENTIAL = "viridis"
"""The colour map for ordered things, such as parities and cohorts."""

PRINT_DPI, SCREEN_DPI = 300, 150
UNSTAMPED = "unstamped"
"""The label of an Axes whose whole figure says if its data is synthetic."""
_STAMP = "Synthetic data"

# Used where installed, for the scripts that matplotlib's own font lacks.
_FALLBACK_FONTS = (
    "Noto Sans CJK SC", "Noto Sans CJK JP", "Noto Sans Devanagari", "Noto Sans Bengali", "Noto Sans Ethiopic",
    "Noto Sans Thai", "Noto Sans Khmer", "Arial Unicode MS", "Microsoft YaHei", "Nirmala UI", "Ebrima",
)  # fmt: skip
_MISSING_GLYPH = r"Glyph \d+ .*missing from|Matplotlib currently does not support"
_GLYPH_REMEDY = "figures show boxes for letters that no installed font has; the Noto fonts cover most scripts"
_warned_of_glyphs = False

_SETTINGS: dict[str, Any] = {
    "text.parse_math": False,
    "text.color": INK,
    "font.size": 9,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": PALE,
    "grid.linewidth": 0.6,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "image.cmap": SEQUENTIAL,
    # Journals refuse matplotlib's default Type 3 fonts.
    "pdf.fonttype": 42,
}


@dataclass(frozen=True)
class Picture:
    """A drawn figure. `width` and `height` are in inches; `pdf` is None if it was drawn for the page only."""

    png: bytes = field(repr=False)
    pdf: bytes | None = field(repr=False)
    width: float
    height: float

    def save(self, folder: Path, name: str) -> None:
        """Write NAME.png and NAME.pdf into a folder that `staged` gave."""
        (folder / f"{name}.png").write_bytes(self.png)
        if self.pdf is not None:
            (folder / f"{name}.pdf").write_bytes(self.pdf)


@contextmanager
def styled() -> Iterator[None]:
    """Our settings for whatever is drawn inside, and the caller's own again afterwards."""
    with matplotlib.style.context(["default", _SETTINGS, {"font.family": _fonts()}]):
        yield


def new_figure(width: float = 7.0, height: float = 4.2) -> Figure:
    """An empty figure, sized in inches, whose `subplots()` have our style wherever they are made."""
    with styled():
        return _StyledFigure(figsize=(width, height), layout="constrained")


def stamp_synthetic(target: Figure | SubFigure | Axes) -> None:
    """Say on the figure itself, or on one Axes, that its data is made up. A second stamp adds nothing."""
    if is_stamped(target):
        return
    place = target.transAxes if isinstance(target, Axes) else target.transSubfigure
    box = {"facecolor": "white", "edgecolor": VERMILION, "linewidth": 0.6, "pad": 2, "alpha": 0.9}
    text_style: dict[str, Any] = {"ha": "right", "va": "top", "color": VERMILION, "size": 8}
    with styled():
        target.text(0.992, 0.988, _STAMP, transform=place, bbox=box, zorder=10, **text_style)
    if isinstance(target, Figure) and (layout := target.get_layout_engine()) and "rect" in layout.get():
        # Leave a strip free at the top, so that the stamp covers no title or point.
        layout.set(rect=(0, 0, 1, 0.988 - 0.17 / target.get_figheight()))  # type: ignore[call-arg]


def is_stamped(target: Figure | SubFigure | Axes) -> bool:
    """Whether it already says that its data is made up."""
    return any(text.get_text() == _STAMP for text in target.texts)


def stamp_if_synthetic(table: pd.DataFrame, ax: Axes) -> None:
    """Stamp an Axes that draws made-up rows, unless its figure does that for it."""
    if is_synthetic(table) and ax.get_label() != UNSTAMPED and not is_stamped(ax.figure):
        stamp_synthetic(ax)


def render(figure: Figure, *, synthetic: bool = False, for_print: bool = True) -> Picture:
    """The figure as a PDF and a 300 dpi PNG, or else, at half the cost, as a PNG for the page only."""
    if synthetic:
        stamp_synthetic(figure)
    _plain_log_ticks(figure)
    png, pdf = io.BytesIO(), io.BytesIO()
    with styled(), _one_glyph_warning():
        figure.set_dpi(PRINT_DPI if for_print else SCREEN_DPI)
        FigureCanvasAgg(figure).print_png(png, pil_kwargs={"compress_level": 3})
        # Laying out costs as much as drawing, and the PDF can keep the PNG's layout.
        figure.set_layout_engine(None)
        if for_print:
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    width, height = figure.get_size_inches().tolist()
    return Picture(png.getvalue(), pdf.getvalue() if for_print else None, width, height)


def truncated(name: str, most: int = 28) -> str:
    """A name cut to fit a figure."""
    return name if len(name) <= most else f"{name[: most - 1]}\N{HORIZONTAL ELLIPSIS}"


class _StyledFigure(Figure):
    def add_subplot(self, *arguments: Any, **options: Any) -> Any:
        with styled():
            return super().add_subplot(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """A notebook shows it even if pyplot was never imported."""
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=100)
        return png.getvalue()


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]


def _plain_log_ticks(figure: Figure) -> None:
    """Matplotlib writes the ticks of a log axis in mathtext, which we never parse."""
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter(_MinorLogTicks())


class _MinorLogTicks(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


@contextmanager
def _one_glyph_warning() -> Iterator[None]:
    """Matplotlib warns of every missing letter at every pass; say it once, with the remedy."""
    global _warned_of_glyphs
    with hold_warnings() as held:
        warnings.filterwarnings("always", _MISSING_GLYPH)
        yield
    for warning in held:
        if not re.match(_MISSING_GLYPH, str(warning)):
            warnings.warn(warning, stacklevel=3)
        elif not _warned_of_glyphs:
            _warned_of_glyphs = True
            warn(_GLYPH_REMEDY)
