"""Read a number of children through its value labels: "don't know" is no number, and "8 or more" is open."""

import re
from typing import NamedTuple

import numpy as np

from fertjax.data.histograms import CLOSED, MAX_PARITY, ParityClass
from fertjax.data.surveys.variables import Numbers, Variables
from fertjax.data.tables import labels
from fertjax.runtime.errors import listed


class Parities(NamedTuple):
    """`values` is NaN for no answer. `top` is the value that stands for "so many or more", or `CLOSED`."""

    values: Numbers
    top: int = CLOSED
    notes: tuple[str, ...] = ()


def read_parities(variables: Variables, role: str) -> Parities:
    """The children ever born, or the living ones."""
    name = variables.name(role)
    if role not in variables or not (variables.sheet.labels.get(name) or variables.is_text(name)):
        return Parities(variables.number(role))
    trait, label_of = variables.trait_of(name), variables.sheet.labels.get(name, {})
    if variables.is_text(name):
        codes, texts = np.full(len(trait.codes), np.nan), list(trait.labels)
    else:
        codes = np.array(trait.codes, float)
        texts = [label_of.get(code, "") for code in codes]
    meanings = [_meaning(text, code) if text else None for text, code in zip(texts, codes, strict=True)]
    classes = {k: one for k, one in enumerate(meanings) if isinstance(one, ParityClass)}
    if grouped := [texts[k] for k, one in classes.items() if one.high not in (one.low, None)]:
        raise variables.sheet.error(
            f"{name} has grouped classes ({listed(grouped)}), which only a table can hold; save it as CSV "
            "with "
            "the labels, and give it with --columns parity=COLUMN in place of --map"
        )
    # A file may label its first codes only, and count from 1.
    offsets = {one.low - codes[k] for k, one in classes.items() if one.high is not None}
    values = codes + (offsets.pop() if len(offsets) == 1 else 0)
    values[list(classes)] = [one.low for one in classes.values()]
    values[[meaning == labels.UNKNOWN for meaning in meanings]] = np.nan
    strange = [
        k for k, text in enumerate(texts) if text and meanings[k] != labels.UNKNOWN and k not in classes
    ]
    if strange and variables.is_text(name):
        row = variables.rows[np.argmax(trait.class_index == strange[0])] + 1
        raise variables.sheet.error(
            f"in data row {row:,}, {name} is {texts[strange[0]]!r}, not a number of children"
        )
    # A label that holds the highest code's own number, with more words, opens that class.
    for k in [k for k in strange if re.findall(r"\d+", texts[k]) == [f"{values[k]:g}"]]:
        classes[k] = ParityClass(int(values[k]), None)
        strange.remove(k)
    notes = _doubts(name, [texts[k] for k in strange], values, strange)
    highest = np.max(values[values <= MAX_PARITY], initial=0)
    top = next((one.low for one in classes.values() if one.high is None and one.low == highest > 0), CLOSED)
    return Parities(np.append(values, np.nan)[trait.class_index], top, notes)


def _meaning(label: str, code: float) -> labels.Meaning | None:
    # Some files repeat the code at the start of its label, as in "8. Eight or more".
    for text in (label, re.sub(rf"^{code:g}[.:)]? +(?=\D)", "", label)):
        if (meaning := labels.meaning(text)) is not None:
            return meaning
    return None


def _doubts(name: str, texts: list[str], values: Numbers, places: list[int]) -> tuple[str, ...]:
    """Settle the codes whose labels are not understood, in `values`, and say so.

    A label on zero can only mean none. Labels on all the small codes are the numbers' own names, in some
    language. A label on a few high codes marks them as something else than their number.
    """
    special = [(k, text) for k, text in zip(places, texts, strict=True) if 0 < values[k] <= MAX_PARITY]
    if not special:
        return ()
    if min(values[k] for k, _ in special) == 1:
        last = special[-1]
        return (
            f"the labels of {name} are not understood, so its codes are taken as numbers, up to "
            f"{values[last[0]]:g} for {last[1]!r}",
        )
    shown = listed([f"{values[k]:g} {text!r}" for k, text in special])
    values[[k for k, _ in special]] = np.nan
    return (
        f"in {name}, the labelled codes {shown} are taken for no answer; if one means 'or more', label it "
        "like 8+ in the file",
    )
