"""Describe what a program may rely on, from the outside: names, arguments, flags, files and columns.

At a release, `python tests/public_surface.py > tests/stored/surface/COMMIT.json` records it.
"""

import contextlib
import inspect
import io
import json
import re
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

import h5netcdf
import pandas as pd

import fertjax
from fertjax.cli import main

FIGURE_MODULES = ("study_figures", "cohort_figures", "period_figures", "compare_figures")
SURVEYS = "example:histories"
INTERNAL_TO_FIT = ("histograms", "posterior", "diagnostics", "hierarchy")
PRINTING_COMMANDS = ("tabulate", "rates")
SAMPLING = {"sampler": "auto", "chains": 4, "draws": 500, "rounds": 7, "device": "cpu", "memory": 2}
NO_POOLING = {"pool": None, "trend": False, "covariates": None, "pool_parameters": None, "hyperprior": None}

RUNS = {
    "fit": lambda out: fertjax.fit("example:senegal", out),
    "pooled": lambda out: fertjax.fit("example:senegal", out, trend=True, rounds=1),
    "study": lambda out: fertjax.study("example:senegal", out, **SAMPLING, **NO_POOLING),
    "decompose": lambda out: fertjax.decompose("example:table-s2", out),
    "sweep": lambda out: fertjax.sweep("example:senegal", out, priors=["lam=gamma(3|6,1)"]),
    "families": lambda out: fertjax.families("example:senegal", out, family=["negbin", "poisson"]),
    "cohort": lambda out: fertjax.cohort(SURVEYS, out, replicates=40, figures=True),
    "period": lambda out: fertjax.period(SURVEYS, out, figures=True),
    "classify": lambda out: fertjax.classify(fertjax.period(SURVEYS), out),
    "compare": lambda out: fertjax.compare(SURVEYS, out),
    "simulate": lambda out: fertjax.simulate("mixed", out=out, women=200, surveys=[2000]),
    "tabulate": lambda out: fertjax.tabulate(SURVEYS),
    "rates": lambda out: fertjax.rates(SURVEYS),
    "likelihood": lambda out: fertjax.likelihood("example:senegal"),
    "sample": lambda out: fertjax.sample(lambda x: -(x**2) / 2, {"x": 0.0}),
}


def public_functions():
    functions = {name: getattr(fertjax, name) for name in fertjax.__all__}
    functions |= {f"Fit.{name}": getattr(fertjax.Fit, name) for name in ("draws", "predict", "save", "load")}
    for name in FIGURE_MODULES:
        members = vars(import_module(f"fertjax.report.{name}"))
        plots = [key for key in members if key.startswith("plot_") or key == "parity_key"]
        functions |= {f"{name}.{key}": members[key] for key in plots}
    return {name: function for name, function in functions.items() if not inspect.isclass(function)}


def arguments_of(function):
    """Each argument's name, its place if it may be given by position, and its default."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind == parameter.VAR_KEYWORD:
            # A likelihood's methods take the parameters of whatever model it has.
            yield from [f"**{parameter.name}"] if inspect.ismethod(function) else further_keywords(function)
            continue
        yield parameter.name
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            yield f"{parameter.name} at {place}"
        if parameter.default is not parameter.empty:
            yield f"{parameter.name} = {parameter.default!r}"


def further_keywords(function):
    """Those behind `**`, which the refusal of an unknown keyword lists."""
    required = {"priors": ["default"]} if function is fertjax.sweep else {}
    try:
        function(SURVEYS, no_such_option=1, **required)
    except fertjax.InputError as error:
        return str(error).rpartition(" are ")[2].split(", ")
    raise AssertionError(f"{function.__name__} took an unknown keyword")


def printed_by(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(arguments)
    return text.getvalue()


def help_of(*command):
    return printed_by(*command, "--help")


def positionals_of(command):
    """Each positional argument with its position, and whether it may be repeated."""
    usage, _, rest = help_of(command).partition("positional arguments:\n")
    section = rest.partition("\n\n")[0]
    for position, name in enumerate(re.findall(r"^  (\S+)", section, re.MULTILINE)):
        yield f"{name} at {position}"
        if f"[{name} ...]" in usage:
            yield f"{name} repeats"


def flags_of(command):
    """Each flag, and each of its choices."""
    for flag, choices in re.findall(
        r"^  (?:-\w, )?(--[\w-]+)(?: \{(.*?)\})?", help_of(command), re.MULTILINE
    ):
        yield flag
        yield from (f"{flag} {choice}" for choice in choices.split(",") if choice)


def members_of(result):
    """A table's columns; or a result's attributes, with their columns or arguments."""
    if isinstance(result, pd.DataFrame):
        yield from result.columns
        return
    for name in dir(result):
        if name.startswith("_") or (isinstance(result, fertjax.Fit) and name in INTERNAL_TO_FIT):
            continue
        yield name
        member = getattr(result, name)
        if isinstance(member, pd.DataFrame):
            yield from (f"{name}: {column}" for column in member.columns)
        elif inspect.ismethod(member):
            yield from (f"{name}: {argument}" for argument in arguments_of(member))


def keys_of(record):
    """The keys of a JSON object, and those of the objects directly within it."""
    for key, value in record.items():
        yield key
        if isinstance(value, dict):
            yield from (f"{key}.{inner}" for inner in value)


def files_of(folder):
    """Each file, with its columns, keys or variables."""
    for path in sorted(folder.rglob("*.*")):
        name = path.relative_to(folder).as_posix()
        yield name
        if path.suffix == ".csv":
            yield from (
                f"{name}: {column}" for column in path.read_text("utf-8").partition("\n")[0].split(",")
            )
        elif path.suffix == ".json":
            yield from (f"{name}: {key}" for key in keys_of(json.loads(path.read_text("utf-8"))))
        elif path.suffix == ".nc":
            with h5netcdf.File(path) as file:
                for group in file.groups:
                    for key, variable in file[group].variables.items():
                        yield f"{name}: {group}/{key}({', '.join(variable.dimensions)})"


def describe_interface():
    commands = re.findall(r"^    (\w+)", help_of().partition("commands:")[2], re.MULTILINE)
    return {
        "fertjax": list(fertjax.__all__),
        **{f"{name}()": list(arguments_of(function)) for name, function in public_functions().items()},
        **{f"fertjax {command}": [*positionals_of(command), *flags_of(command)] for command in commands},
    }


def describe_run(name, folder):
    with warnings.catch_warnings(action="ignore", category=fertjax.FertjaxWarning):
        result = RUNS[name](folder)
    description = {"members": list(members_of(result)), "files": list(files_of(folder))}
    if name in PRINTING_COMMANDS:
        description["header"] = [printed_by(name, SURVEYS).partition("\n")[0]]
    return description


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        runs = {name: describe_run(name, Path(scratch, name)) for name in RUNS}
    print(json.dumps({"interface": describe_interface(), "runs": runs}, indent=1))
