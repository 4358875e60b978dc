"""Scratch folders: a killed run's are cleared away, and a living run's are not."""

import sys
import tempfile

import pytest

from fertjax.runtime.scratch import PREFIX, remove_abandoned, scratch_folder

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs locks on folders")


@pytest.mark.parametrize("files", [[], ["half-written.npz"]])
def test_the_folder_of_a_killed_run_goes_whatever_it_holds(files, tmp_path):
    folder = tmp_path / f"{PREFIX}killed"
    folder.mkdir()
    for name in files:
        (folder / name).touch()
    remove_abandoned(tmp_path)
    assert not list(tmp_path.iterdir())


def test_an_empty_folder_in_use_stays(tmp_path):
    with scratch_folder(tmp_path) as folder:
        remove_abandoned(tmp_path)
        assert folder.is_dir()


def test_a_folder_that_is_cleared_away_before_it_is_locked_is_made_again(tmp_path, monkeypatch):
    made, make = [], tempfile.mkdtemp

    def make_as_another_run_tidies(**where):
        made.append(make(**where))
        if len(made) == 1:
            remove_abandoned(tmp_path)
        return made[-1]

    monkeypatch.setattr(tempfile, "mkdtemp", make_as_another_run_tidies)
    with scratch_folder(tmp_path) as folder:
        assert len(made) == 2
        assert list(tmp_path.iterdir()) == [folder]
    assert not list(tmp_path.iterdir())
