"""Find a totals row by its numbers, in whatever words it is labelled."""

import numpy as np
from jaxtyping import Bool, Float

from fertjax.data.countries import country_in
from fertjax.data.selection import where_flag
from fertjax.data.tables.entries import Entries
from fertjax.data.tables.table import Table
from fertjax.data.words import lowercase_words
from fertjax.runtime.errors import warn


def warn_of_a_sum(
    table: Table,
    entries: Entries,
    counts: Float[np.ndarray, "survey parity"],
    keep: Bool[np.ndarray, " survey"],
) -> None:
    """Name a survey that is the sum of all the others, unless it is plainly a country beside its parts."""
    kept = np.flatnonzero(keep)
    if len(kept) < 3:
        return
    largest = kept[counts[kept].sum(axis=1).argmax()]
    rest = counts[kept].sum(axis=0) - counts[largest]
    if not np.allclose(counts[largest], rest, rtol=1e-3, atol=0.5):
        return
    name, others = entries.names[largest], [entries.names[k] for k in kept if k != largest]
    if all(other.startswith(name) for other in others) or country_in(name) == name:
        return
    row = entries.first_row[largest]
    cells, other_cells = (table.body.texts(k) for k in (row, entries.first_row[kept[kept != largest][0]]))
    naming = [
        f"{column}!={cell}"
        for column, cell, other in zip(table.names, cells, other_cells, strict=False)
        if column and cell != other and lowercase_words(cell) and cell in name
    ]
    remedy = f"{where_flag(naming[0])} leaves it out" if naming else "delete it"
    warn(
        f"{table.body.location(row)}: {name!r} is the sum of the other surveys, and is read as one more; "
        f"if it is a total, {remedy}"
    )
