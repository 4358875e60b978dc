"""A data file as named columns, whatever its format."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Shaped

from fertjax.data.frames import LABELS
from fertjax.runtime.errors import InputError, listed

Column = Shaped[np.ndarray, " row"]
"""Floats with NaN for a blank, or objects where the file holds text."""

Labels = Mapping[float, str]
BLANKS = ("", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "#NULL!")


def variable_key(name: object) -> str:
    """One spelling for b3_01, SPSS's B3$01, R's b3.01 and a spreadsheet's B3 01."""
    return re.sub(r"[$. ]", "_", str(name).strip().lower())


def compact(values: Column) -> Column:
    """Halve a numeric column's memory where no digit is lost."""
    if values.dtype.kind not in "fiub":
        return values.astype(object, copy=False)
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32)
    return narrow if ((narrow == values) | np.isnan(narrow)).all() else values.astype(np.float64, copy=False)


@dataclass(frozen=True)
class Sheet:
    """A file's header, and the means to fetch some of its columns.

    `fetch` takes the file's own names, and those of them to keep as text where the format has no types.
    `titles` and `labels`, of variables and of their values, are keyed by folded name. `about` is what the
    file or its dictionary says of itself, and `paths` are the files that it was read from.
    """

    origin: str
    header: Sequence[str]
    fetch: Callable[[list[str], Collection[str]], Mapping[str, Column]]
    titles: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, Labels] = field(default_factory=dict)
    about: str = ""
    paths: tuple[Path, ...] = ()
    formats: Mapping[str, str] = field(default_factory=dict)
    """A statistical package's formats of the columns that hold dates."""
    notes: tuple[str, ...] = ()
    companions: Callable[[], list["Sheet"]] = list
    """Opens the other data files in the same folder."""

    @cached_property
    def names(self) -> dict[str, str]:
        """The file's own name for each folded name."""
        return {variable_key(name): name for name in self.header}

    def error(self, cause: str) -> InputError:
        """An error whose message begins with the file's name."""
        return InputError(f"{self.origin}: {cause}")

    def has(self, *names: str) -> bool:
        """Whether all these folded names are there."""
        return all(name in self.names for name in names)

    def matching(self, pattern: str) -> list[str]:
        """The folded names that fit a regular expression, with the numbers in them in rising order."""
        fits = re.compile(pattern).fullmatch
        names = [name for name in self.names if fits(name)]
        return sorted(names, key=lambda name: [int(digits) for digits in re.findall(r"\d+", name)])

    def read(self, names: Iterable[str], text: Collection[str] = ()) -> dict[str, Column]:
        """The columns of these folded names, and no others."""
        wanted = list(dict.fromkeys(names))
        uses = Counter(variable_key(name) for name in self.header)
        if repeated := [name for name in wanted if uses[name] > 1]:
            raise self.error(f"two columns are named {listed(repeated)}; rename one of them")
        columns = self.fetch([self.names[name] for name in wanted], {self.names[name] for name in text})
        return {name: columns[self.names[name]] for name in wanted}


def frame_columns(frame: pd.DataFrame) -> dict[str, Column]:
    """A DataFrame's columns in the two types of a sheet."""
    return {
        str(name): compact(values.to_numpy(dtype=float, na_value=np.nan))
        if pd.api.types.is_numeric_dtype(values)
        else _hashable(values.astype(object))
        for name, values in frame.items()
    }


def _hashable(values: pd.Series) -> Column:
    """Lists and their like can only be text to us."""
    first = values.dropna()[:1].tolist()
    is_nested = bool(first) and isinstance(first[0], list | dict | set | np.ndarray)
    return (values.map(str) if is_nested else values).to_numpy(object)


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    """A DataFrame that the user has loaded."""
    named = frame.rename(columns=str)
    labels = {variable_key(name): pairs for name, pairs in frame.attrs.get(LABELS, {}).items()}
    return Sheet(
        "the DataFrame", list(named.columns), lambda names, _: frame_columns(named[names]), labels=labels
    )
