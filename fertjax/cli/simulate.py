"""`fertjax simulate`: a scenario in, survey files and their true values out."""

import argparse

import fertjax
from fertjax.cli.common import given_options, print_result

SUMMARY = "make synthetic surveys of birth histories, with their true values"
DESCRIPTION = f"In DHS form: {SUMMARY}."
EXAMPLE = "realistic-mixed --out simulated"
EVERYDAY = ("--women", "--surveys", "--seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "scenario",
        metavar="SCENARIO",
        help="constant, stopping, curtailment, postponement, spacing or mixed; realistic-level, "
        "realistic-limiting, realistic-mixed, realistic-curtailment, realistic-postponement or "
        "realistic-spacing; or a TOML or JSON file",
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


def number_or_years(text: str) -> int | list[int]:
    """The value of `--surveys`: a number of surveys, or a list of their years."""
    return [int(year) for year in text.split(",")] if "," in text else int(text)


def run(arguments: argparse.Namespace) -> None:
    """Write the series."""
    options = given_options(arguments, ("seed", "women", "surveys", "populations", "ages", "truth_women"))
    series = fertjax.simulate(arguments.scenario, arguments.out, progress=not arguments.quiet, **options)
    print_result(series, arguments, "true_periods.csv")
