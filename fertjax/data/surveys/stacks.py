"""Match the rows of a companion file to one survey, where the files stack several whose keys repeat."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from fertjax.data.histories import Trait
from fertjax.data.survey_options import SurveyOptions
from fertjax.data.surveys.sheet import Column, Sheet
from fertjax.data.surveys.variables import Request, Variables
from fertjax.runtime.errors import listed


def narrowed(companion: Sheet, women: Variables, names: list[str]) -> Sheet:
    """The companion's rows that agree with these women in the named columns."""
    remedy = "or give each survey its own folder"

    def fetch(wanted: list[str], as_text: Collection[str]) -> dict[str, Column]:
        if not companion.has(*names):
            raise companion.error(
                f"it has no {listed(names)} to tell the surveys apart, as the women's file has; "
                f"add that, {remedy}"
            )
        rows = Variables.read(
            companion, {name: [re.escape(name)] for name in names}, Request(SurveyOptions())
        )
        is_theirs = np.logical_and.reduce(
            [_agrees(rows.trait_of(name), women.trait_of(name)) for name in names]
        )
        if not is_theirs.any():
            values = [f"{name} {listed(women.trait_of(name).labels) or 'blank'}" for name in names]
            raise companion.error(f"no row has {listed(values)}, as some of the women do; add them, {remedy}")
        return {name: column[is_theirs] for name, column in companion.fetch(wanted, as_text).items()}

    return replace(companion, fetch=fetch)


def _agrees(rows: Trait, women: Trait) -> Bool[np.ndarray, " row"]:
    """By their labels, since two files may number them differently; by their codes if one has none."""
    is_bare = any(
        all(map(_is_number, trait.labels)) and trait.labels == trait.codes for trait in (rows, women)
    )
    by_labels = [k for k, label in enumerate(rows.labels) if label in women.labels]
    by_codes = [k for k, code in enumerate(rows.codes) if code in women.codes]
    return np.isin(rows.class_index, by_labels or (by_codes if is_bare else []))


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"-?[\d.]+", text))
