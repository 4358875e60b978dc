"""`fertjax compare`: the three methods on the same surveys."""

import argparse
import sys
from typing import Any

from fertjax.cli.input_options import input_options
from fertjax.cli.survey_options import add_reading_options, add_selection_options
from fertjax.cli.table_options import add_table_options


def add_parser(commands: Any) -> None:
    """Register the command."""
    summary = "run the mixture, cohort and period methods, and set their verdicts side by side"
    parser = commands.add_parser("compare", help=summary, description=f"{summary.capitalize()}.")
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="survey files, histogram tables, or example:NAME")
    add("--out", required=True, metavar="DIR", help="the folder for the tables and the report")
    add(
        "--min-decline",
        type=float,
        metavar="CHILDREN",
        help="the smallest fall in fertility that gets a mechanism (default: 0.5)",
    )
    add("--seed", type=int, default=0, help="for the sampler, the bootstrap and the draws (default: 0)")
    women = parser.add_argument_group("choosing women")
    add_selection_options(women)
    women.add_argument("--ages", metavar="RANGE", help="the ages of the mixture's women (default: 45-49)")
    add_table_options(parser)
    add_reading_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Write the results, and say how the methods stand."""
    from fertjax.workflows.compare import compare

    own = {name: value for name in ("seed", "min_decline") if (value := getattr(arguments, name)) is not None}
    result = compare(arguments.inputs, arguments.out, **input_options(arguments) | own)
    states = result.comparison.drop_duplicates("population")["agreement"].value_counts()
    found = ", ".join(f"{state}: {many}" for state, many in states.items())
    label = "synthetic data; " if result.run["synthetic"] else ""
    print(f"fertjax: wrote {arguments.out} ({label}populations by agreement: {found})", file=sys.stderr)
