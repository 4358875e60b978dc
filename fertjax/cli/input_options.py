"""The flags of a command that takes any input: histogram tables and survey files alike."""

import argparse
from typing import Any

from fertjax.cli.survey_options import add_reading_options, add_tabulation_options, survey_options
from fertjax.cli.table_options import add_table_options, table_options


def add_input_options(parser: argparse.ArgumentParser) -> None:
    """Add them all. The command adds its own `--seed`, which also draws the subsamples of `--paper`."""
    add_table_options(parser)
    add_tabulation_options(parser)
    add_reading_options(parser)


def input_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword options for `read_histograms`."""
    return {**table_options(arguments), **survey_options(arguments)}
