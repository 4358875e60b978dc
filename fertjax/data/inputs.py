"""Read every kind of input: tables, survey files, zips, folders, patterns and examples.

The survey readers are imported only when an input needs them.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import pandas as pd

from fertjax.data.examples import PREFIX, example_path
from fertjax.data.histograms import Histograms
from fertjax.data.histories import BirthHistories
from fertjax.data.idle_options import refuse_idle_options
from fertjax.data.joining import named_by_files
from fertjax.data.locate import (
    InputFile,
    dictionaries_among,
    find_files,
    is_result,
    is_survey,
    names_a_survey,
)
from fertjax.data.receipt import say_what_was_read
from fertjax.data.selection import Selection
from fertjax.data.survey_options import (
    NO_COLUMN,
    SurveyOptions,
    TabulationOptions,
    sort_options,
)
from fertjax.data.tables import TableOptions, read_histogram_table
from fertjax.runtime.command import command
from fertjax.runtime.errors import InputError, listed, record_fault, warn

Input = str | os.PathLike[str] | pd.DataFrame | Histograms | BirthHistories
Inputs = Input | Iterable[Input]
_Item = InputFile | str | pd.DataFrame | Histograms | BirthHistories


def read_histograms(inputs: Inputs, **options: Any) -> Histograms:
    """Return the histograms of tables and of tabulated survey files, in the order of the inputs.

    All survey files take the position of the first of them.
    `options` are the fields of `SurveyOptions`, `TabulationOptions` and `TableOptions`.
    """
    return read_with_histories(inputs, **options)[0]


def read_with_histories(
    inputs: Inputs, traits: Sequence[str] = (), /, **options: Any
) -> tuple[Histograms, list[BirthHistories]]:
    """Return what `read_histograms` does, and the records of the survey files, with these further columns."""
    items, faults = _expand(inputs)
    data = _without(items, lambda path: is_result(path, except_histograms=True))
    return _read(data, faults, options, traits)


def reading_options(options: Mapping[str, Any]) -> list[Any]:
    """Return the `SurveyOptions`, `TabulationOptions` and `TableOptions`; an unknown name is refused."""
    return sort_options(options, SurveyOptions, TabulationOptions, TableOptions)


def _read(
    items: list[_Item], faults: list[str], options: dict[str, Any], traits: Sequence[str] = ()
) -> tuple[Histograms, list[BirthHistories]]:
    reading, tabulation, table_options = reading_options(options)
    holds_women = [_holds_women(item, reading) for item in items]
    surveys = list(compress(items, holds_women))
    tables: list[Histograms] = []
    tabulated: list[Histograms] = []
    records: list[BirthHistories] = []
    tables_before = 0
    for position, item in enumerate(items):
        if isinstance(item, Histograms):
            tables.append(item)
        elif not holds_women[position]:
            table: Any = item.path if isinstance(item, InputFile) else item
            with record_fault(faults):
                tables.append(read_histogram_table(table, table_options))
        elif position == holds_women.index(True):
            tabulated, records, survey_faults = _read_and_tabulate(surveys, reading, tabulation, traits)
            tables_before = len(tables)
            faults += survey_faults
    if not faults:
        refuse_idle_options(
            reading, table_options, records, [one for table in tables for one in table.sources]
        )
    raise_or_skip_faults(faults, any_good=bool(tables or tabulated), skip_bad=reading.skip_bad)
    unused = [f"--{name}" for name in ("ages", "by", "weights", "children", "women") if options.get(name)]
    if unused and tables:
        warn(
            f"{listed(unused)}: histogram tables are taken as they stand; only survey files are tabulated. "
            "--where chooses a table's rows"
        )
    tables = named_by_files(tables, reading)
    parts = [*tables[:tables_before], *tabulated, *tables[tables_before:]]
    histograms = parts[0] if len(parts) == 1 else Histograms.concatenate(parts)
    if not all(isinstance(item, Histograms | BirthHistories) for item in items):
        say_what_was_read(records, tables)
    return histograms, records


@command(uses_jax=False)
def tabulate(
    surveys: Inputs,
    *,
    ages: str | Sequence[str] | None = None,
    by: str | Sequence[str] = (),
    where: str | Sequence[str] = (),
    weights: str | None = None,
    children: str = "born",
    women: str = "all",
    paper: bool = False,
    seed: int = 0,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Count the women of survey files by parity, or show tables as understood. Returns a long table.

    By default the women are aged 45-49 and weighted, and the counts sum to the effective sample size.
    `options` say how the files are read: `source`, `map`, `country`, `calendar`, `member`,
    `max_unpacked`, `skip_bad` and `jobs`; and for tables `columns`, `values`, `sample_size`, `top`,
    `decimal`, `encoding` and `sheet`.
    """
    items, faults = _expand(surveys)
    # Beside survey files, a table of ours is an earlier result.
    has_surveys = any(isinstance(item, InputFile) and is_survey(item.path) for item in items)
    items = _without(items, lambda path: is_result(path, except_histograms=not has_surveys))
    chosen = {"ages": ages, "by": by, "where": where, "weights": weights, "paper": paper, "seed": seed}
    chosen |= {
        "children": children if children != "born" else None,
        "women": women if women != "all" else None,
    }
    table = _read(items, faults, options | chosen)[0].to_frame()
    is_plain = (paper or weights == "none") and not (table["count"] % 1).any()
    return table.astype({"count": int}) if is_plain else table


def gather_surveys(
    inputs: Inputs, options: SurveyOptions, columns: Sequence[str] = (), gaps: bool = False
) -> tuple[list[BirthHistories], list[str]]:
    """Return the readable surveys and the faults of the others, which are for `raise_or_skip_faults`."""
    from fertjax.data.surveys.reading import read_surveys

    items, faults = _survey_items(inputs)
    records, survey_faults = read_surveys(items, options, columns, gaps)
    if not faults + survey_faults:
        refuse_idle_options(options, TableOptions(), records, [])
    if not all(isinstance(item, BirthHistories) for item in items):
        say_what_was_read(records)
    return records, faults + survey_faults


def split_inputs(inputs: Inputs, options: SurveyOptions) -> tuple[list[Any], list[Any], list[str]]:
    """Return the inputs with a row for each woman, the tables, and the faults, none of them read yet."""
    items, faults = _expand(inputs)
    items = _without(items, lambda path: is_result(path, except_histograms=True))
    holds_women = [_holds_women(item, options) for item in items]
    tables = [item for item, is_women in zip(items, holds_women, strict=True) if not is_women]
    return list(compress(items, holds_women)), tables, faults


def raise_or_skip_faults(faults: Sequence[str], *, any_good: bool, skip_bad: bool) -> None:
    """Raise one error that names every bad input; with `skip_bad` and a good input left, only warn."""
    if faults and not (skip_bad and any_good):
        heading = f"{len(faults)} inputs cannot be used:\n" if len(faults) > 1 else ""
        remedy = "\n--skip-bad carries on with the others" if any_good else ""
        raise InputError(heading + "\n".join(faults) + remedy)
    for fault in faults:
        warn(f"skipped {fault}")


def _expand(inputs: Inputs) -> tuple[list[_Item], list[str]]:
    single = isinstance(inputs, str | bytes | os.PathLike | pd.DataFrame) or not isinstance(inputs, Iterable)
    given: list[Any] = [inputs] if single else list(inputs)  # type: ignore[arg-type]
    if not given:
        raise InputError("no input was given")
    items: list[_Item] = []
    faults: list[str] = []
    for item in given:
        if isinstance(item, pd.DataFrame | Histograms | BirthHistories):
            items.append(item)
        elif not isinstance(item, str | os.PathLike):
            raise InputError(f"an input is a path, a DataFrame or example:NAME, not {type(item).__name__}")
        else:
            with record_fault(faults):
                items += _files_of(item)
    # A shell's pattern, such as 2002Fem*, gives the dictionaries along with their data files.
    dictionaries = dictionaries_among([item.path for item in items if isinstance(item, InputFile)])
    return [item for item in items if not (isinstance(item, InputFile) and item.path in dictionaries)], faults


def _files_of(name: str | os.PathLike[str]) -> Sequence[InputFile | str]:
    """An example that has no survey files stays a name, by which the table reader knows it."""
    if isinstance(name, str) and name.startswith(PREFIX):
        return [file for file in find_files(example_path(name)) if is_survey(file.path)] or [name]
    return find_files(name)


def _holds_women(item: _Item, options: SurveyOptions) -> bool:
    if isinstance(item, str | Histograms):
        return False
    if isinstance(item, BirthHistories) or options.source:
        return True
    mapped = [name for name in options.map.values() if name.lower() != NO_COLUMN]
    if isinstance(item, InputFile):
        return is_survey(item.path, mapped)
    return names_a_survey(item.columns, mapped)


def _survey_items(inputs: Inputs) -> tuple[list[Any], list[str]]:
    """The inputs of a command that needs women. Our own results in a folder of surveys are passed over."""
    items, faults = _expand(inputs)
    if any(isinstance(item, str | Histograms) for item in items):
        raise InputError("histograms have no row for each woman; give survey files")
    return _without(items, is_result), faults


def _without(items: list[_Item], is_unwanted: Callable[[Path], bool]) -> list[_Item]:
    """Drop the unwanted files that the user did not name, unless nothing else would be left."""
    unnamed = [item.path for item in items if isinstance(item, InputFile) and not item.named]
    unwanted = [path for path in unnamed if is_unwanted(path)]
    if not 0 < len(unwanted) < len(items):
        return items
    warn(f"passed over, as they hold results and not data: {listed(unwanted)}")
    return [item for item in items if not (isinstance(item, InputFile) and item.path in unwanted)]


def _read_and_tabulate(
    items: Sequence[Any], reading: SurveyOptions, tabulation: TabulationOptions, traits: Sequence[str]
) -> tuple[list[Histograms], list[BirthHistories], list[str]]:
    from fertjax.data.surveys.reading import read_surveys
    from fertjax.data.tabulation import histograms_of

    columns = [*Selection.parse(tabulation.where, tabulation.by).columns, *traits]
    records, faults = read_surveys(items, reading, columns)
    histograms, tabulation_faults = histograms_of(records, tabulation)
    return [] if histograms is None else [histograms], records, faults + tabulation_faults
