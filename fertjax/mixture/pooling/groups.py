"""The levels of groups, nested or crossed, and each survey's place in them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from fertjax.data.countries import country_key, identify, is_ambiguous
from fertjax.mixture.pooling.columns import group_labels, has_column
from fertjax.runtime.errors import InputError, listed, warn

NEW = -1
"""The place of a group that the fit has not seen."""


class Level(NamedTuple):
    column: str
    labels: Sequence[str]
    parents: Sequence[int]
    """The place of each group's wider group; zero if there is none."""
    wider: int | None
    """The earlier level in which this one is nested."""


def levels_of(columns: Sequence[pd.Series]) -> tuple[Level, ...]:
    """From the fewest groups to the most. Each is nested in the narrowest level that holds it whole."""
    columns = sorted(columns, key=pd.Series.nunique)
    levels: list[Level] = []
    for depth, column in enumerate(columns):
        labels = sorted(column.unique())
        holding = [earlier for earlier in range(depth) if _is_nested(column, columns[earlier])]
        wider, parents = max(holding, default=None), [0] * len(labels)
        if wider is not None:
            parent_of = dict(zip(column, columns[wider], strict=True))
            parents = [levels[wider].labels.index(parent_of[label]) for label in labels]
        if len(labels) in (1 if wider is None else len(levels[wider].labels), len(column)):
            why = "only one group" if len(labels) == 1 else "as many groups as the level next to it"
            warn(f"{column.name} has {why}, so the spread between its groups is mostly the prior's")
        levels.append(Level(str(column.name), labels, parents, wider))
    return tuple(levels)


def _is_nested(column: pd.Series, wider: pd.Series) -> bool:
    """Warns where only a few groups are split, as a mistyped label would split them."""
    found = wider.groupby(column.to_numpy()).unique()
    split = found[found.map(len) > 1]
    if 0 < len(split) < (column.value_counts() > 1).sum() / 2:
        warn(
            f"{column.name} {split.index[0]!r} lies in more than one {wider.name} "
            f"({listed(list(split.iloc[0]))}), so the two columns are taken as crossed and not as nested"
        )
    return split.empty


def places_in(levels: Sequence[Level], table: pd.DataFrame) -> list[Int[np.ndarray, " survey"]]:
    """Each survey's group at each level. A known group implies the wider ones; any other is `NEW`."""
    places = [np.full(len(table), NEW, np.int32) for _ in levels]
    for depth, level in reversed(list(enumerate(levels))):
        implied = places[depth]
        if (implied == NEW).any() or has_column(table, level.column):
            labels = group_labels(table, level.column, may_be_blank=True)
            place = _places(level, list(labels.fillna("")))
            if (clash := (implied != NEW) & (place != implied) & labels.notna().to_numpy()).any():
                row = int(clash.argmax())
                raise InputError(
                    f"survey {table.index[row]!r} has {level.column} {labels.iloc[row]!r}, but in the "
                    f"fit its narrower group lies in {level.labels[implied[row]]!r}"
                )
            places[depth] = np.where(implied == NEW, place, implied)
        if level.wider is not None:
            is_known = places[depth] != NEW
            places[level.wider][is_known] = np.array(level.parents)[places[depth][is_known]]
    return places


def _places(level: Level, labels: list[str]) -> Int[np.ndarray, " survey"]:
    key = _country_key if level.column == "country" else str
    known = {key(label): index for index, label in enumerate(level.labels)}
    found = {label: known.get(key(label), NEW) for label in labels}
    if level.column == "country" and NEW in found.values():
        # A name finds its code, and a code its name.
        fitted = identify(level.labels)
        names = [fitted[label].name for label in level.labels]
        unknown = [label for label in found if found[label] == NEW and not is_ambiguous(label)]
        for label, country in identify(unknown).items():
            if names.count(country.name) == 1:
                found[label] = names.index(country.name)
    return np.array([found[label] for label in labels], np.int32)


def _country_key(name: str) -> str:
    """As `one_spelling` merges them."""
    return country_key(name) or name
