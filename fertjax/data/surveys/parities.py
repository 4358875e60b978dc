"""Read a number of children through its value labels: "don't know" is no number, and "8 or more" is open."""

import re
from itertools import count
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from fertjax.data.histograms import CLOSED, MAX_PARITY, ParityClass
from fertjax.data.selection import where_flag
from fertjax.data.surveys.sheet import Labels
from fertjax.data.surveys.variables import Numbers, Variables
from fertjax.data.tables import labels
from fertjax.data.words import is_no_answer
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
    trait = variables.trait_of(name)
    if variables.is_text(name):
        codes, texts = np.full(len(trait.codes), np.nan), list(trait.labels)
    else:
        codes = np.array(trait.codes, float)
        texts = [variables.sheet.labels[name].get(code, "") for code in codes]
    stated_top = variables.request.options.top
    meanings = [_meaning(text, code, stated_top) for text, code in zip(texts, codes, strict=True)]
    classes = {k: one for k, one in enumerate(meanings) if isinstance(one, ParityClass)}
    if grouped := [texts[k] for k, one in classes.items() if one.high not in (one.low, None)]:
        raise variables.sheet.error(
            f"{name} has grouped classes ({listed(grouped)}), which only a table can hold; save it as CSV "
            "with the labels, and give it with --columns parity=COLUMN in place of --map"
        )
    strange = np.array([bool(text) and one is None for text, one in zip(texts, meanings, strict=True)], bool)
    if strange.any() and variables.is_text(name):
        row = variables.rows[np.argmax(trait.class_index == strange.argmax())] + 1
        raise variables.sheet.error(
            f"in data row {row:,}, {name} is {texts[strange.argmax()]!r}, not a number of children"
        )
    # A file may label its first codes only, and count from 1.
    offsets = {one.low - codes[k] for k, one in classes.items() if one.high is not None}
    values = codes + (offsets.pop() if len(offsets) == 1 else 0)
    values[list(classes)] = [one.low for one in classes.values()]
    values[[meaning == labels.UNKNOWN for meaning in meanings]] = np.nan
    # A label on zero can only mean none.
    strange &= (values > 0) & (values <= MAX_PARITY)
    special, notes = _special_codes(name, codes, strange, texts, variables.sheet.labels.get(name, {}))
    values[special] = np.nan
    highest = np.max(values[values <= MAX_PARITY], initial=0)
    top = next((one.low for one in classes.values() if one.high is None and one.low > 0), CLOSED)
    if CLOSED < top < highest and not variables.is_requested(name):
        notes.append(
            f"{name} labels {top} as 'or more', and yet has values up to {highest:g}, which are taken as "
            "numbers; "
            f"{where_flag(f'{name}=0-{top}')} leaves them out"
        )
    return Parities(
        np.append(values, np.nan)[trait.class_index], top if top == highest else CLOSED, tuple(notes)
    )


def _meaning(label: str, code: float, top: int | str | None) -> labels.Meaning | None:
    if not label:
        return None
    # Some files repeat the code at the start of its label, or add a remark in brackets.
    for text in (label, re.sub(rf"^{code:g}[.:)]? +(?=\D)", "", label), re.sub(r" *\(.*\)$", "", label)):
        meaning = labels.meaning(text) if text else None
        if isinstance(meaning, ParityClass) or meaning == labels.UNKNOWN:
            return meaning
    if is_no_answer(label):
        return labels.UNKNOWN
    # After the code's own number, one word is a noun, and several mean "or more".
    has_its_number = re.findall(r"\d+", label) == [f"{code:g}"]
    if code == top or (has_its_number and len(label.split()) > 2):
        return ParityClass(int(code), None)
    return ParityClass(int(code), int(code)) if has_its_number else None


def _special_codes(
    name: str, codes: Numbers, strange: Bool[np.ndarray, " code"], texts: list[str], scheme: Labels
) -> tuple[Bool[np.ndarray, " code"], list[str]]:
    """Of the codes whose labels are not understood, those that are no numbers; and what to say of them.

    Labels on 1, 2, 3 and onwards are the numbers' own names, in some language. A label on a code beyond that
    run marks it as something else.
    """
    if not strange.any():
        return strange, []
    counting = next(k for k in count(1) if k not in scheme) - 1
    special, notes = strange & (codes > counting), []
    if (strange & (codes == counting)).any():
        notes.append(
            f"the labels of {name} are not understood, so its codes up to {counting} "
            f"({scheme[counting]!r}) are "
            f"taken as numbers; --top {counting} reads that as 'or more'"
        )
    if special.any():
        shown = listed([f"{codes[k]:g} {texts[k]!r}" for k in np.flatnonzero(special)])
        first = f"{codes[special][0]:g}"
        notes.append(
            f"in {name}, the labelled codes {shown} are taken for no answer; --top {first} reads {first} "
            "as 'or more'"
        )
    return special, notes
