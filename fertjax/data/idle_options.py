"""An option that fits none of the inputs is refused or reported, and never passed over in silence."""

from collections.abc import Mapping, Sequence

from fertjax.data.histories import BirthHistories
from fertjax.data.locate import WORKBOOK_SUFFIXES, suffix_of
from fertjax.data.survey_options import SurveyOptions, part_that_fits
from fertjax.data.tables import TableOptions
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.provenance import Source

_HAVE_SHEETS = WORKBOOK_SUFFIXES | {".rds", ".rdata", ".rda"}


def refuse_idle_options(
    reading: SurveyOptions,
    for_tables: TableOptions,
    surveys: Sequence[BirthHistories],
    tables: Sequence[Source],
) -> None:
    """Refuse a `--map` or `--country` that fits none of the inputs, and warn of other options that do not."""
    if reading.map and not surveys:
        raise InputError(
            f"--map takes no effect: {listed([table.name for table in tables]) or 'the input'} has no column "
            f"{listed(list(reading.map.values()))}, and is read as a table; --columns names its columns"
        )
    paths = [*(survey.origin for survey in surveys), *(table.name for table in tables)]
    parts = list(reading.country) if isinstance(reading.country, Mapping) else []
    if unfit := [part for part in parts if not any(part_that_fits(parts, path) == part for path in paths)]:
        known = listed(list(dict.fromkeys(paths)))
        raise InputError(f"--country: {unfit[0]!r} is the best fit for no input's path; they are {known}")
    if not surveys and (idle := [f"--{name}" for name in ("calendar", "member") if getattr(reading, name)]):
        warn(f"{listed(idle)}: only survey files need that, and the inputs are histogram tables")
    if surveys and not tables:
        _warn_of_table_options(reading, for_tables, surveys)


def _warn_of_table_options(
    reading: SurveyOptions, for_tables: TableOptions, surveys: Sequence[BirthHistories]
) -> None:
    of_tables = ("columns", "values", "sample_size", "decimal", "encoding")
    if idle := [f"--{name.replace('_', '-')}" for name in of_tables if getattr(for_tables, name)]:
        remedy = "; --map names their columns" if for_tables.columns else ""
        warn(f"{listed(idle)}: only histogram tables take that, and the inputs are survey files{remedy}")
    if reading.top is not None and all(survey.top != reading.top for survey in surveys):
        warn("--top: survey files keep their own classes; it applies to a table, as `fertjax tabulate` makes")
    if reading.sheet and not any(suffix_of(survey.origin) in _HAVE_SHEETS for survey in surveys):
        warn("--sheet: no input is a workbook or an R file")
