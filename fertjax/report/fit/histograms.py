"""Observed and fitted histograms: as an SVG file, which costs a fit no time, and as a matplotlib figure."""

import math
import re
from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from fertjax.report.study.gallery import shortened, sketches

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_IN_FILE, MOST_IN_FIGURE = 60, 12
_CELL_WIDTH, _CELL_HEIGHT, _HEAD = 215, 138, 58
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_STYLE = """
svg { font: 9px sans-serif; fill: #57616c; }
.heading { font-size: 13px; } .heading, .name { font-weight: bold; fill: #1f2933; }
.tick { text-anchor: middle; } path { fill: none; stroke-linejoin: round; }
.axis { stroke: #57616c; stroke-width: .5; }
.bars { fill: #c3cad2; } .band { fill: #0072b2; fill-opacity: .2; }
.solid { stroke: #0072b2; stroke-width: 1.4; } .dashed { stroke: #d55e00; stroke-dasharray: 3 2; }
"""
_KEY = (
    "Women by number of children. Grey bars are observed. The blue line is fitted, with its 95% interval.",
    "The dashed line is the women who have no target. The gap above it is those who stopped at one.",
)


def histograms_svg(fitted: pd.DataFrame, heading: str, captions: Mapping[str, tuple[str, str]]) -> str:
    """`captions` has the title and the note of each survey."""
    columns = min(max(math.ceil(math.sqrt(len(captions))), 3), 6)
    width, height = columns * _CELL_WIDTH, _HEAD + math.ceil(len(captions) / columns) * _CELL_HEIGHT
    key = _KEY if (fitted["mixture"] > fitted["independent"]).any() else _KEY[:1]
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="-8 0 {width} {height}" '
        f'width="{1.4 * width:.0f}" height="{1.4 * height:.0f}">',
        f'<style>{_STYLE}</style><rect x="-8" width="{width}" height="{height}" fill="white"/>',
        _text("heading", 0, 18, heading),
        *(_text("key", 0, 32 + 11 * number, words) for number, words in enumerate(key)),
    ]
    drawn = sketches(fitted, {name: note for name, (_, note) in captions.items()}, dashed="independent")
    for number, (name, note, paths, labels) in enumerate(drawn):
        row, column = divmod(number, columns)
        lines += [
            f'<g transform="translate({column * _CELL_WIDTH} {_HEAD + 26 + row * _CELL_HEIGHT})">',
            _text("name", 0, -15, captions[name][0], most=38),
            _text("note", 0, -4, note, most=46),
            *(f'<path class="{kind}" d="{data}"/>' for kind, data in paths.items()),
            *(_text("tick", *label) for label in labels),
            "</g>",
        ]
    return "\n".join([*lines, "</svg>\n"])


def _text(kind: str, x: int, y: int, words: str, most: int = 200) -> str:
    return (
        f'<text class="{kind}" x="{x}" y="{y}">{escape(_NOT_IN_XML.sub(" ", shortened(words, most)))}</text>'
    )


def histograms_figure(
    fitted: pd.DataFrame, heading: str, captions: Mapping[str, tuple[str, str]], synthetic: bool
) -> "Figure":
    from fertjax.report import style
    from fertjax.report.study_figures import plot_fit

    columns, rows = min(len(captions), 3), math.ceil(len(captions) / 3)
    with style.styled():
        figure = style.new_figure(max(3.1 * columns, 6), 1 + 2.1 * rows)
        figure.suptitle(heading, x=0.01, ha="left", weight="bold")
        for place, (name, (title, note)) in enumerate(captions.items(), 1):
            ax = plot_fit(fitted, figure.add_subplot(rows, columns, place), name)
            ax.set_title(
                f"{title if shortened(title) == title else shortened(name)}\n{shortened(note, 38)}",
                size=8,
                weight="normal",
            )
            ax.legend().remove()
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    if synthetic:
        style.stamp_synthetic(figure)
    return figure
