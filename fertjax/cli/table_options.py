"""The flags that say how histogram tables are read."""

import argparse
import re
from typing import Any

from fertjax.cli.common import given_options
from fertjax.runtime.errors import InputError

_NAMES = ("columns", "values", "sample_size", "top", "decimal", "encoding", "sheet")


def add_table_options(parser: argparse.ArgumentParser) -> None:
    """The flags of `TableOptions`, except `--where` and `--skip-bad`, which survey files share."""
    group = parser.add_argument_group("reading histogram tables")
    add = group.add_argument
    add(
        "--columns",
        action="append",
        metavar="ROLE=COLUMN",
        help="give a column its role: survey, parity, count, n, weight, sex, age, cohort, year, "
        "country, unknown, covariate or a class such as 8+; repeatable",
    )
    add("--values", choices=("counts", "percent"), help="what the numbers are, where the table leaves doubt")
    add("--sample-size", type=float, metavar="N", help="the number of women behind each set of percentages")
    add("--top", metavar="PARITY", help="read this parity as 'or more'; or 'last', or 'closed' for none")
    add_file_options(group)


def add_file_options(group: Any) -> None:
    """The flags that any table may need, whatever it holds."""
    add = group.add_argument
    add("--decimal", choices=("point", "comma"), help="the decimal mark, where 1.234 could be read two ways")
    add("--encoding", metavar="NAME", help="the encoding of a text file that is not Unicode, such as cp1251")
    add("--sheet", metavar="NAME", help="the sheet to read in a workbook that holds several tables")


def table_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags above that the user gave, as keyword options."""
    given = given_options(arguments, _NAMES)
    if "columns" in given:
        columns: dict[str, str] = {}
        for pair in (pair for text in given["columns"] for pair in re.split(r",(?=\s*[\w+-]+=)", text)):
            role, _, column = (part.strip() for part in pair.partition("="))
            if role == "covariate" and column and role in columns:
                column = columns[role] = f"{columns[role]}+{column}"
            if not column or columns.setdefault(role, column) != column:
                raise InputError(f"--columns takes one ROLE=COLUMN for each role, not {pair!r}")
        given["columns"] = columns
    if re.fullmatch(r"[0-9]{1,3}\+?", given.get("top", "")):
        given["top"] = int(given["top"].rstrip("+"))
    return given
