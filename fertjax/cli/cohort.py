"""`fertjax cohort`: where birth limitation starts and how it spreads, after Lerch (2020)."""

import argparse

import fertjax
from fertjax.cli.common import DEVICE, print_result
from fertjax.cli.input_options import add_reading_options, add_selection_options, input_options
from fertjax.cli.table_options import add_table_options
from fertjax.cohorts.settings import ORDERS, PAPER_SPAN, Settings

_NUMERIC_OPTIONS = {
    "replicates": (int, "N", "bootstrap replicates, or 0 for no intervals"),
    "seed": (int, "N", "the seed of the bootstrap"),
    "span": (float, "SHARE", f"the span of LOWESS, or 0 for no smoothing (default: {PAPER_SPAN})"),
    "complete_from": (int, "AGE", "40, or 45 to project the ages 40-44 too"),
    "min_women": (int, "N", "the fewest women behind a ratio that enters the series"),
    "min_decline": (float, "CHILDREN", "the smallest fall in total fertility that gets a pattern"),
    "upper": (int, "PARITY", "the lowest upper parity, which parts CD from CDm"),
    "child_survival": (
        float,
        "SHARE",
        "of children under 5, for the own-children method (default: estimated)",
    ),
}
_OTHER_OPTIONS = ("order", "non_migrants", "outside", "mean_age", "figures", "device")
SUMMARY = "split the fall of cohort fertility by parity, and name its pattern (Lerch 2020)"
DESCRIPTION = f"{SUMMARY[0].upper()}{SUMMARY[1:]}."
EXAMPLE = "example:senegal --out senegal"
EVERYDAY = ("--by", "--where", "--span", "--figures")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="survey files, histograms with a cohort, tables of progression ratios, or example:NAME",
    )
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="the folder for the tables and the report"
    )
    parser.add_argument("--figures", action="store_true", help="also write each figure as PNG and PDF")
    parser.add_argument("--device", **DEVICE)
    add = parser.add_argument_group("the method").add_argument
    add(
        "--order",
        choices=ORDERS,
        default=ORDERS[0],
        help="replace ratios from parity 0 up, or in every order",
    )
    for name, (kind, metavar, text) in _NUMERIC_OPTIONS.items():
        default = getattr(Settings, name)
        if default is not None:
            text += f" (default: {default})"
        add(f"--{name.replace('_', '-')}", type=kind, default=default, metavar=metavar, help=text)
    add("--outside", metavar="TABLE", help="compare total fertility with this series, by cohort or by year")
    add("--mean-age", type=float, metavar="YEARS", help="the mean age at childbearing, for a series by year")
    women = parser.add_argument_group("choosing women")
    add_selection_options(women)
    women.add_argument(
        "--non-migrants", action="store_true", help="repeat each population for its non-migrants"
    )
    add_table_options(parser)
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Write the results, and show the falls and their patterns."""
    options = {name: getattr(arguments, name) for name in (*_NUMERIC_OPTIONS, *_OTHER_OPTIONS)}
    options = input_options(arguments) | options | {"progress": not arguments.quiet}
    print_result(fertjax.cohort(arguments.inputs, arguments.out, **options), arguments)
