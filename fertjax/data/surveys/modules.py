"""A DHS that comes as modules keyed by CASEID, as Peru's does, joined into one individual recode."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from fertjax.data.histograms import MAX_PARITY
from fertjax.data.surveys.sheet import Column, Sheet
from fertjax.runtime.errors import listed

KEY = "caseid"
OF_BIRTHS = ("b3", "b5", "b11")
LEAST_MATCHED = 0.5


class _Source(NamedTuple):
    """Where a joined column comes from: these rows of a module's column go to these women."""

    module: Sheet
    name: str
    rows: Int[np.ndarray, " some"]
    women: Int[np.ndarray, " some"]


def is_first_module(sheet: Sheet) -> bool:
    """Whether this has the women and their interviews, and leaves their children to other files."""
    return sheet.has(KEY, "v008") and not sheet.matching(r"v201|b3(_\d+)?")


def _keys(sheet: Sheet) -> pd.Index:
    # Programs differ in the blanks that they keep around and within a key.
    return pd.Index([" ".join(str(key).split()) for key in sheet.read([KEY], [KEY])[KEY]], dtype=object)


def joined(first: Sheet) -> Sheet:
    """The first module with the columns of those beside it; itself if there are none."""
    modules = [one for one in first.companions() if one.has(KEY) and not one.has("v008")]
    women = _keys(first) if modules else pd.Index([])
    if not modules or not women.is_unique:
        return first
    sources: dict[str, _Source] = {}
    used, notes = [], []
    for module in modules:
        woman = women.get_indexer(_keys(module))
        rows = np.flatnonzero(woman >= 0)
        is_its_own = len(rows) > LEAST_MATCHED * len(woman)
        if len(rows) < len(woman) and module.matching("b3|v201"):
            lost = f"{len(woman) - len(rows):,} rows of {module.origin} have the CASEID of no woman here"
            notes.append(f"{lost}, and are left out" if is_its_own else f"{lost}, so it is not used")
        if not is_its_own:
            continue
        offered = _offered(module, rows, woman[rows])
        if twice := [
            sources[name].module.origin for name in ("v201", "b3_01") if name in offered and name in sources
        ]:
            raise first.error(f"both {listed([twice[0], module.origin])} give its women's children; keep one")
        sources = {name: source for name, source in offered.items() if name not in first.names} | sources
        used += [module] if offered else []

    def fetch(names: list[str], text: Collection[str]) -> dict[str, Column]:
        own = [name for name in names if name not in sources]
        columns = dict(first.fetch(own, text)) if own else {}
        for module in used:
            wanted = {
                name: sources[name] for name in names if name in sources and sources[name].module is module
            }
            as_text = [source.name for name, source in wanted.items() if name in text]
            read = module.read((source.name for source in wanted.values()), as_text) if wanted else {}
            for name, source in wanted.items():
                values = read[source.name]
                columns[name] = np.full(len(women), None if values.dtype == object else np.nan, values.dtype)
                columns[name][source.women] = values[source.rows]
        return columns

    labels = {name: source.module.labels.get(source.name, {}) for name, source in sources.items()}
    paths = (*first.paths, *(path for module in used for path in module.paths))
    return replace(
        first,
        header=[*first.header, *sources],
        fetch=fetch,
        labels=labels | dict(first.labels),
        paths=paths,
        notes=tuple(notes),
    )


def _offered(
    module: Sheet, rows: Int[np.ndarray, " some"], women: Int[np.ndarray, " some"]
) -> dict[str, _Source]:
    """A module of women gives all its columns, and that of births a column for each place in the history."""
    if not module.has("b3"):
        is_by_woman = len(np.unique(women)) == len(women)
        return {name: _Source(module, name, rows, women) for name in module.names} if is_by_woman else {}
    slot = pd.Series(women).groupby(women).cumcount().to_numpy()
    return {
        f"{name}_{k + 1:02}": _Source(module, name, rows[slot == k], women[slot == k])
        for name in OF_BIRTHS
        if module.has(name)
        for k in range(min(slot.max() + 1, MAX_PARITY))
    }
