"""The `fertjax` command: arguments in, files out.

Each command is a module with `add_parser(commands)`, which sets `run(arguments)` as a default. Those
modules import JAX and pandas inside `run` only, so that `--help` answers at once.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from fertjax import FertjaxWarning, InputError, __version__
from fertjax.cli import (
    classify,
    cohort,
    compare,
    decompose,
    families,
    fit,
    period,
    rates,
    simulate,
    study,
    sweep,
    tabulate,
)

COMMANDS: tuple[ModuleType, ...] = (
    study,
    fit,
    decompose,
    sweep,
    families,
    cohort,
    period,
    classify,
    compare,
    tabulate,
    rates,
    simulate,
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and give its exit status: 0 done, 2 bad input, 130 interrupted."""
    parser = argparse.ArgumentParser(
        prog="fertjax", description="How did fertility fall? Parity models for many surveys at once."
    )
    parser.add_argument("--version", action="version", version=f"fertjax {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        command.add_parser(commands)
    arguments = parser.parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("always", FertjaxWarning)
        warnings.showwarning = _show_warning
        try:
            arguments.run(arguments)
        except InputError as error:
            print(f"fertjax: error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("fertjax: interrupted", file=sys.stderr)
            return 130
        except BrokenPipeError:
            # The reader, such as `head`, has had enough; keep Python from flushing into the dead pipe.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"fertjax: warning: {message}", file=sys.stderr)
