"""The command line's parser.

A module beside this one is a command if it has `SUMMARY`, `DESCRIPTION`, `EXAMPLE`, `EVERYDAY`,
`add_arguments(parser)` and `run(arguments)`. `EVERYDAY` names the flags that its help shows first. Only `run`
may load JAX or pandas, so `--help` answers at once.
"""

import argparse
import textwrap
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

import fertjax.cli

_NAMES = [module.name for module in iter_modules(fertjax.cli.__path__) if module.name != "parser"]
_MODULES = {name: import_module(f"fertjax.cli.{name}") for name in _NAMES}
COMMANDS = {
    name: _MODULES[name] for name in (*fertjax.__all__, *_NAMES) if hasattr(_MODULES.get(name), "run")
}
_COMMON: dict[str, dict[str, Any]] = {
    "--quiet": {"action": "store_true", "help": "show warnings and errors only"},
    "--verbose": {"action": "store_true", "help": "show every warning, and not one of each kind"},
    "--seed": {"type": int, "metavar": "N", "help": "has no effect: this command draws no random numbers"},
}


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands. Its result has the chosen command's `run`."""
    parser = argparse.ArgumentParser(
        prog="fertjax",
        description=_with_example(
            "How did fertility fall? Parity models for many surveys at once.",
            "study example:senegal --out senegal",
        ),
        epilog="fertjax COMMAND --help shows a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"fertjax {fertjax.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        subparser = commands.add_parser(
            name,
            help=command.SUMMARY,
            description=_with_example(command.DESCRIPTION, f"{name} {command.EXAMPLE}"),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        command.add_arguments(subparser)
        _arrange(subparser, command.EVERYDAY)
        subparser.set_defaults(run=command.run)
    return parser


def _with_example(description: str, example: str) -> str:
    return f"{textwrap.fill(description, 78)}\n\nexample:\n  fertjax {example}"


def _arrange(parser: argparse.ArgumentParser, everyday: tuple[str, ...]) -> None:
    """Add the common flags, put the everyday ones first, and cut the usage down to what is required."""
    # argparse has no public way to list its arguments, or to move one between groups.
    by_flag = parser._option_string_actions
    for flag, options in _COMMON.items():
        if flag not in by_flag:
            parser.add_argument(flag, **options)
    first = [by_flag[flag] for flag in ("--out", *everyday, "--quiet")]
    for group in parser._action_groups:
        group._group_actions[:] = [action for action in group._group_actions if action not in first]
    parser._optionals.title = "further options"
    parser.add_argument_group("everyday options")._group_actions.extend(first)
    parser._action_groups.insert(1, parser._action_groups.pop())
    formatter = parser.formatter_class(prog=parser.prog)
    formatter.add_usage(None, [action for action in parser._actions if action.required], [], prefix="")
    parser.usage = f"{formatter.format_help().strip()} [options]"
