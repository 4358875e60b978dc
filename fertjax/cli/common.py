"""What the commands share: reading their arguments, and printing their results."""

import argparse
import sys
from collections.abc import Iterable
from typing import Any

from fertjax.cli.streams import write_output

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


def print_csv(table: Any) -> None:
    """Write to standard output in UTF-8, whatever the console's encoding."""
    from fertjax.runtime.output import csv_text

    write_output(csv_text(table))


def print_result(result: object, arguments: argparse.Namespace) -> None:
    """Show a result and its folder on standard error, unless `--quiet` was given."""
    if not arguments.quiet:
        print(f"{result}\nThe results are in {arguments.out}", file=sys.stderr)


def print_populations(result: Any, folder: str, heading: str, counts: str) -> None:
    """Say on standard error where a result was written, and how its populations came out."""
    label = "synthetic data; " if result.run["synthetic"] else ""
    print(f"fertjax: wrote {folder} ({label}populations {heading}: {counts})", file=sys.stderr)
