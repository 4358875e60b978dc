"""The cache of compiled programs serves the code that is running, and says when it cannot work."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np
import pytest

import fertjax
from fertjax import FertjaxWarning
from fertjax.inference import programs
from fertjax.inference.hardware import Hardware
from fertjax.inference.packing import pack, unpack
from fertjax.inference.xla_hints import are_tested
from fertjax.runtime.cache import cache_folder

EXAMPLE = (np.array([1.0, 2.5]),)


@dataclass(frozen=True)
class Doubled:
    factor: int = 2

    def __call__(self, x):
        return self.factor * x


def load_afresh(folder, factor=2):
    program = programs.Program(Doubled(factor), Hardware.choose("cpu").devices[:1], 2, double=False)
    programs._loaded.pop(next((key for key in programs._loaded if key[0] == program), None), None)
    jax.clear_caches()
    return program.load(EXAMPLE, folder)


def test_a_stored_program_is_used_and_a_damaged_one_is_replaced(tmp_path, compilations):
    def run_afresh(factor=2):
        return list(load_afresh(tmp_path, factor)(*EXAMPLE)), len(compilations)

    assert run_afresh() == ([2, 5], 1)
    assert run_afresh() == ([2, 5], 1)
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    assert run_afresh() == ([2, 5], 2)
    assert run_afresh(4) == ([4, 10], 3)


UPGRADE_AFTER_IMPORT = """
import sys
from pathlib import Path
import jax, numpy as np
from fertjax.inference import programs, scaled

if sys.argv[1] == "upgrade":
    path = Path(scaled.__file__)
    path.write_text(path.read_text().replace("2 * x", "30 * x"))
example = (np.ones(1),)
loaded = programs.Program(scaled.Scaled(), tuple(jax.devices()[:1]), 1, False).load(example, Path("cache"))
print(int(loaded(*example)[0]), loaded.origin)
"""
SCALED = """
from dataclasses import dataclass

@dataclass(frozen=True)
class Scaled:
    def __call__(self, x):
        return 2 * x
"""


def test_an_upgrade_under_a_running_process_does_not_store_the_old_program_as_the_new(tmp_path):
    shutil.copytree(Path(fertjax.__file__).parent, tmp_path / "fertjax")
    (tmp_path / "fertjax" / "inference" / "scaled.py").write_text(SCALED)
    (tmp_path / "cache").mkdir()

    def run(step):
        command = [sys.executable, "-c", UPGRADE_AFTER_IMPORT, step]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    assert [run("upgrade"), run("run"), run("run")] == ["2 compiled", "30 compiled", "30 cache"]


def test_a_cache_that_cannot_be_made_is_named(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    with pytest.warns(FertjaxWarning, match="the cache .*file.* does not work"):
        assert cache_folder("programs") is None


@pytest.mark.parametrize(("step", "failure"), [("serialize", "stored"), ("deserialize_and_load", "loaded")])
def test_a_backend_that_cannot_use_the_cache_is_named(step, failure, tmp_path, monkeypatch):
    def refuse(*_):
        raise NotImplementedError

    if failure == "loaded":
        load_afresh(tmp_path)
    monkeypatch.setattr(programs.serialize_executable, step, refuse)
    with pytest.warns(FertjaxWarning, match=f"program cannot be {failure}"):
        assert load_afresh(tmp_path).origin == "compiled"


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, True),
        ({"jax": "0.11.0"}, False),
        ({"blackjax": "1.8.0"}, False),
        ({"blackjax": "1.70"}, False),
        ({"optax": "0.2.10"}, False),
        ({"optax": "0.2.90"}, False),
    ],
)
def test_hints_go_only_to_tested_releases(change, expected):
    assert are_tested({"jax": "0.10.2", "blackjax": "1.7.1", "optax": "0.2.9"} | change) == expected


def test_packed_arrays_come_back_as_they_were():
    tree = {
        "a": np.arange(6.0).reshape(2, 3),
        "b": np.array([True, False]),
        "c": np.ones((2, 0)),
        "d": np.array([7.0, 8]),
    }
    tree["large"] = np.arange(4000.0).reshape(2, 40, 50)
    packed = pack(tree)
    assert len(packed) == 3
    for name, array in unpack(packed, tree).items():
        np.testing.assert_array_equal(array, tree[name], strict=True)
