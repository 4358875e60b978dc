"""The command line's parser.

A module beside this one is a command if it has `SUMMARY`, `DESCRIPTION`, `add_arguments(parser)` and
`run(arguments)`. Only `run` may load JAX or pandas, so `--help` answers at once.
"""

import argparse
from importlib import import_module
from pkgutil import iter_modules

import fertjax.cli

_NAMES = [module.name for module in iter_modules(fertjax.cli.__path__) if module.name != "parser"]
_MODULES = {name: import_module(f"fertjax.cli.{name}") for name in _NAMES}
COMMANDS = {
    name: _MODULES[name] for name in (*fertjax.__all__, *_NAMES) if hasattr(_MODULES.get(name), "run")
}


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands. Its result has the chosen command's `run`."""
    parser = argparse.ArgumentParser(
        prog="fertjax", description="How did fertility fall? Parity models for many surveys at once."
    )
    parser.add_argument("--version", action="version", version=f"fertjax {fertjax.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        subparser = commands.add_parser(name, help=command.SUMMARY, description=command.DESCRIPTION)
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    return parser
