"""The flags that say how inputs are read and which women are counted; see also `table_options`."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

from fertjax.cli.common import given_options
from fertjax.cli.table_options import add_table_options, table_options
from fertjax.data import survey_options as allowed
from fertjax.data.survey_options import SurveyOptions, TabulationOptions, option_names
from fertjax.runtime.errors import InputError


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """The flags of `SurveyOptions`."""
    add = parser.add_argument_group("reading survey files").add_argument
    add(
        "--source",
        choices=allowed.PROGRAMMES,
        metavar="NAME",
        help=f"overrule what is recognised: {', '.join(allowed.PROGRAMMES)}",
    )
    add(
        "--map",
        action="append",
        metavar="ROLE=COLUMN",
        help="name the column for a role, as parity=ceb; repeatable",
    )
    add(
        "--country",
        action="append",
        metavar="[FILE=]CODE",
        help="the country of all files, or of those with FILE in their path",
    )
    add(
        "--calendar",
        metavar="NAME",
        help=f"overrule the calendar: {', '.join(allowed.CALENDARS)}, or months to add",
    )
    add(
        "--member", metavar="NAME", help="the file to read in a zip that holds several; * stands for any text"
    )
    add(
        "--max-unpacked",
        type=float,
        metavar="GB",
        help=f"refuse an archive that unpacks to more (default: {allowed.MAX_UNPACKED_GB:g})",
    )
    add(
        "--skip-bad",
        action="store_true",
        default=None,
        help="carry on without the inputs that cannot be used",
    )
    add("--jobs", type=int, metavar="N", help="files read at once (default: one for each core, up to 8)")


def add_selection_options(group: Any) -> None:
    """The flags that choose, group and weight women."""
    add = group.add_argument
    add(
        "--by",
        action="append",
        metavar="COLUMN",
        help="group by a standard trait, such as residence, or any column; repeatable",
    )
    add(
        "--where",
        action="append",
        metavar="COLUMN=VALUES",
        help="keep some women, as residence=urban or v106!=0; repeatable",
    )
    add("--weights", choices=allowed.WEIGHTS, help="the survey's weights (default), or plain counts")


def add_tabulation_options(parser: argparse.ArgumentParser) -> None:
    """The flags of `TabulationOptions`, except `--seed`, which belongs to the command."""
    group = parser.add_argument_group("tabulating survey files")
    add = group.add_argument
    add(
        "--ages",
        action="append",
        metavar="RANGE",
        help="the women's ages (default: 45-49); several give a histogram each",
    )
    add_selection_options(group)
    add("--children", choices=allowed.CHILDREN, help="count children ever born (default), or those alive")
    add("--women", choices=allowed.WOMEN, help="count all women (default), or the ever-married")
    add(
        "--paper",
        action="store_true",
        default=None,
        help="as Hruschka et al. did: no weights, at most 5,000 women, their US filters",
    )


def survey_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags above that the user gave, as keyword options."""
    names = option_names(SurveyOptions) + option_names(TabulationOptions)
    given = given_options(arguments, names)
    if not given.get("paper"):
        given.pop("seed", None)
    if "map" in given:
        pairs = [pair for text in given["map"] for pair in re.split(r",(?=\w+=)", text)]
        given["map"] = _parse_pairs("--map", "ROLE=COLUMN", pairs)
    if countries := given.get("country"):
        if len(countries) == 1 and "=" not in countries[0]:
            given["country"] = countries[0]
        else:
            given["country"] = _parse_pairs("--country", "one CODE, or FILE=CODE", countries)
    if re.fullmatch(r"[+-]?[0-9]{1,5}", given.get("calendar", "")):
        given["calendar"] = int(given["calendar"])
    return given


def _parse_pairs(flag: str, form: str, texts: Sequence[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.partition("="))
        if not key or not value:
            raise InputError(f"{flag} takes {form}, not {text!r}")
        if pairs.setdefault(key, value) != value:
            raise InputError(f"{flag} is given twice for {key}")
    return pairs


def add_input_options(parser: argparse.ArgumentParser) -> None:
    """The flags for tables and survey files alike. The command adds `--seed`, which `--paper` also uses."""
    add_table_options(parser)
    add_tabulation_options(parser)
    add_reading_options(parser)


def input_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword options for `read_histograms`."""
    return {**survey_options(arguments), **table_options(arguments)}
