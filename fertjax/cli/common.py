"""What the commands share: reading their arguments, and printing their results."""

import argparse
import shutil
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from fertjax.cli.streams import write_output
from fertjax.runtime.contents import INDEX_FILE, REPORT_FILE

WIDEST_TEXT = 100
DEVICE: dict[str, Any] = {"choices": ("cpu", "gpu"), "help": "default: a GPU if JAX sees one"}


def add_survey_argument(parser: argparse.ArgumentParser) -> None:
    """The inputs of a command that needs a row for each woman."""
    parser.add_argument(
        "surveys",
        nargs="+",
        metavar="SURVEY",
        help="a survey file, zip, folder, pattern or example:histories",
    )


def given_options(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The named flags that the command has and that are not None, as keyword options."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def print_table(table: Any, answer: Callable[[], Any], arguments: argparse.Namespace, name: str) -> None:
    """Write a table to `--out`, which may be a folder for NAME.csv; or else to standard output."""
    from fertjax.runtime.output import csv_text
    from fertjax.runtime.table_file import write_table_file

    if arguments.out is None:
        write_output(csv_text(table))
        _print_answer(answer, "", arguments)
    else:
        _print_answer(answer, f"The table is in {write_table_file(table, arguments.out, name)}", arguments)


def print_result(result: Any, arguments: argparse.Namespace, first_file: str = REPORT_FILE) -> None:
    """Show a result's answer and the file to open, on standard error."""
    folder = Path(arguments.out)
    pointer = f"Open {folder / first_file}"
    if (folder.expanduser() / INDEX_FILE).exists():
        pointer += f"; {folder / INDEX_FILE} lists the other files."
    _print_answer(result.answer, pointer, arguments)


def _print_answer(answer: Callable[[], Any], pointer: str, arguments: argparse.Namespace) -> None:
    if not arguments.quiet:
        width = min(shutil.get_terminal_size().columns - 1, WIDEST_TEXT) if sys.stderr.isatty() else None
        print(f"\n{answer().text(width)}\n\n{pointer}".rstrip(), file=sys.stderr)
