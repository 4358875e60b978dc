"""`fertjax simulate`: a scenario in, survey files and their true values out."""

import argparse
import sys
from typing import Any

_OPTIONS = ("seed", "women", "surveys", "populations", "ages", "truth_women")


def add_parser(commands: Any) -> None:
    """Register the command."""
    summary = "make synthetic surveys of birth histories, with their true values"
    parser = commands.add_parser("simulate", help=summary, description=f"In DHS form: {summary}.")
    add = parser.add_argument
    add(
        "scenario",
        metavar="SCENARIO",
        help="constant, stopping, curtailment, postponement, spacing, mixed, or a TOML or JSON file",
    )
    add("--out", required=True, metavar="DIR", help="the folder to write into")
    add("--seed", type=int, help="the same seed gives the same files (default: 0)")
    add("--women", type=int, metavar="N", help="in each survey (default: 5000)")
    add(
        "--surveys",
        type=number_or_years,
        metavar="N|YEARS",
        help="how many from 1985 to 2015 (default: 7), or their years, as 1990,2005",
    )
    add("--populations", type=int, metavar="N", help="independent replicates of the series (default: 1)")
    add("--ages", metavar="RANGE", help="of the women interviewed (default: 15-49)")
    add("--truth-women", type=int, metavar="N", help="women behind the true values (default: 500000)")
    parser.set_defaults(run=run)


def number_or_years(text: str) -> int | list[int]:
    """Read `--surveys`."""
    return [int(year) for year in text.split(",")] if "," in text else int(text)


def run(arguments: argparse.Namespace) -> None:
    """Write the series."""
    from fertjax.simulation import simulate

    given = {name: getattr(arguments, name) for name in _OPTIONS if getattr(arguments, name) is not None}
    written = len(simulate(arguments.scenario, arguments.out, **given))
    print(f"fertjax: {arguments.out}: synthetic surveys ({written}) and their true values", file=sys.stderr)
