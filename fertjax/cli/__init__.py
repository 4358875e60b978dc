"""The `fertjax` command: arguments in, files out.

A module here is a command if it has `SUMMARY`, `DESCRIPTION`, `add_arguments(parser)` and `run(arguments)`.
Only `run` may load JAX or pandas, so `--help` answers at once.
"""

import argparse
import atexit
import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

import fertjax
from fertjax import FertjaxWarning, InputError, __version__

_MODULES = {module.name: import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__)}
_ORDER = (*fertjax.__all__, *_MODULES)
COMMANDS = {name: _MODULES[name] for name in _ORDER if hasattr(_MODULES.get(name), "run")}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 0 done, 2 bad input, 130 interrupted."""
    parser = argparse.ArgumentParser(
        prog="fertjax", description="How did fertility fall? Parity models for many surveys at once."
    )
    parser.add_argument("--version", action="version", version=f"fertjax {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        subparser = commands.add_parser(name, help=command.SUMMARY, description=command.DESCRIPTION)
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    arguments = parser.parse_args(argv)
    # At exit, Python would search all of JAX and pandas for garbage, which takes half a second.
    atexit.register(gc.freeze)
    with warnings.catch_warnings(), _informing(not getattr(arguments, "quiet", False)):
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


@contextmanager
def _informing(wanted: bool) -> Iterator[None]:
    """Print what the package logs, such as what it has read, on standard error."""
    logger, handler = logging.getLogger("fertjax"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("fertjax: %(message)s"))
    level = logger.level
    logger.setLevel(logging.INFO if wanted else logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"fertjax: warning: {message}", file=sys.stderr)
