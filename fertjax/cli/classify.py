"""`fertjax classify`: the last step of `fertjax period`, alone."""

import argparse
import sys
from typing import Any


def add_parser(commands: Any) -> None:
    """Register the command."""
    summary = "name the pathways to low fertility, from the tables of `period`"
    parser = commands.add_parser("classify", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument(
        "tables",
        metavar="DIR",
        help="a folder with indicators.csv, indicators_by_parity.csv and rates_by_duration.csv",
    )
    add_result_options(parser)
    parser.add_argument("--encoding", metavar="NAME", help="of tables that are not in UTF-8, as cp1252")
    parser.set_defaults(run=run)


def add_result_options(parser: argparse.ArgumentParser) -> None:
    """The flags that `period` has too."""
    add = parser.add_argument
    add("--out", required=True, metavar="DIR", help="the folder for the tables and the report")
    add("--figures", action="store_true", help="also write the figures, of every population, as PNG and PDF")
    add(
        "--refit",
        action="store_true",
        help="fit the lines of long and short intervals to these populations, instead of using the paper's",
    )
    add("--regions", metavar="TABLE", help="group the figures by this table's columns population and region")


def run(arguments: argparse.Namespace) -> None:
    """Write the results, and say what was found."""
    from fertjax.workflows.classify import classify

    options = {name: getattr(arguments, name) for name in ("refit", "regions", "encoding", "figures")}
    say_what_was_found(classify(arguments.tables, arguments.out, **options), arguments.out)


def say_what_was_found(result: Any, folder: str) -> None:
    """One line on standard error."""
    done, label = (result.pathways["status"] == "ok"), "synthetic data; " if result.run["synthetic"] else ""
    print(
        f"fertjax: wrote {folder} ({label}populations classified: {done.sum()} of {len(done)})",
        file=sys.stderr,
    )
