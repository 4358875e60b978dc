"""Whatever a release offered is still there. Additions pass; a removal, a renaming or a new default fails."""

import json
from pathlib import Path

import pytest
from public_surface import RUNS, describe_interface, describe_run

from fertjax.runtime.contents import OUTPUTS
from fertjax.runtime.provenance import read_run

RELEASES = [
    json.loads(path.read_text(encoding="utf-8"))
    for path in sorted((Path(__file__).parent / "stored" / "surface").glob("*.json"))
]


def lost(released, current):
    return [
        f"{place}: {entry}"
        for place, entries in released.items()
        for entry in entries
        if entry not in current.get(place, ())
    ]


def test_functions_arguments_commands_and_flags_remain():
    current = describe_interface()
    assert RELEASES
    assert [entry for release in RELEASES for entry in lost(release["interface"], current)] == []


@pytest.mark.parametrize("name", RUNS)
def test_attributes_files_and_columns_remain(name, tmp_path):
    current = describe_run(name, tmp_path)
    released = [release["runs"][name] for release in RELEASES if name in release["runs"]]
    assert [entry for one in released for entry in lost(one, current)] == []
    if "run.json" in current["files"]:
        # An input is guarded only against the names that `OUTPUTS` has.
        record = read_run(tmp_path)
        assert OUTPUTS[record["command"]].among(record["files"]) == list(record["files"])
        assert set(OUTPUTS[record["command"]].always) <= set(record["files"])
