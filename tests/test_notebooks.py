import json
import os
import subprocess
import sys
from itertools import chain
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))

# As a kernel does, show the value of each cell's last expression.
RUNNER = """
import ast, json, sys
names = {"__name__": "__main__"}
for number, cell in enumerate(json.load(sys.stdin), start=1):
    for statement in ast.parse(cell).body:
        exec(compile(ast.Interactive([statement]), f"cell {number}", "single"), names)
"""


def code_cells(path):
    return [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]


def test_there_is_a_notebook_for_each_use_and_none_shows_an_error_or_a_warning():
    assert {"study", "sweep", "gpu", "hierarchical"} <= {path.stem for path in NOTEBOOKS}
    shown = {path.stem: [one for cell in code_cells(path) for one in cell["outputs"]] for path in NOTEBOOKS}
    assert all(shown.values())
    for output in chain(*shown.values()):
        assert output["output_type"] != "error"
        assert output.get("name") != "stderr"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebook_runs(path, tmp_path):
    cells = ["".join(cell["source"]).replace("%matplotlib inline", "") for cell in code_cells(path)]
    done = subprocess.run(
        [sys.executable, "-c", RUNNER],
        input=json.dumps(cells),
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        timeout=1800,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()
    assert "not converged" not in done.stdout + done.stderr
