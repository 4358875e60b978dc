import ast
from pathlib import Path

import pytest

import fertjax
from fertjax.cli.parser import COMMANDS

PACKAGE = Path(fertjax.__file__).parent
METHODS = {"mixture", "cohorts", "periods", "survival"}
MAY_IMPORT = {
    "runtime": set(),
    "data": {"runtime"},
    "simulation": {"runtime", "data", "report"},
    "inference": {"runtime"},
    **{method: {"runtime", "data", "inference"} for method in sorted(METHODS)},
    "mixture": {"runtime", "data", "inference", "report"},
    "report": {"runtime", "data"},
    "workflows": {"runtime", "data", "inference", "report", *METHODS},
    "cli": {"runtime", "data", "simulation", "inference", "report", "workflows", *METHODS},
}


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{name}" for name in names]
        for package, *rest in (name.split(".") for name in names):
            if package == "fertjax" and rest and rest[0] in MAY_IMPORT:
                yield rest[0]


def test_every_subpackage_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == MAY_IMPORT.keys()


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    allowed = MAY_IMPORT[layer] | {layer}
    found = {
        (path.name, other) for path in (PACKAGE / layer).rglob("*.py") for other in imported_layers(path)
    }
    assert {pair for pair in found if pair[1] not in allowed} == set()


def test_pooling_does_not_import_the_fit_that_holds_it():
    sources = "".join(path.read_text("utf-8") for path in (PACKAGE / "mixture" / "pooling").glob("*.py"))
    assert "mixture.result" not in sources
    assert "mixture.fitting" not in sources


def test_each_command_has_a_function_of_its_name():
    names = set(COMMANDS)
    assert names <= set(fertjax.__all__)
    assert all(callable(getattr(fertjax, name)) for name in names)
