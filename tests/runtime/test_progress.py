import io
import sys
import time
from types import SimpleNamespace

import pytest

from fertjax.runtime import progress


def test_a_short_run_is_silent_and_a_long_one_reports_now_and_then(monkeypatch, capsys):
    clock = iter([0, 1, 3, 4, 13])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    with progress.Progress("sampled", 9) as bar:
        for _ in range(4):
            bar.advance(2)
    assert capsys.readouterr().err.splitlines() == [
        "fertjax: sampled 4 of 9, 3 s, about 5 s left",
        "fertjax: sampled 8 of 9, 13 s, about 2 s left",
    ]


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)


def test_a_terminal_gets_one_line_that_fits_and_is_cleared(monkeypatch, at_once):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("COLUMNS", "40")
    with progress.Progress("sampled", 4) as bar:
        bar.advance(1)
    _, line, *_, last = terminal.getvalue().split(progress.CLEAR_LINE)
    assert (line, last) == ("[#####...............] sampled 1 of 4, ", "")


def test_the_bar_appears_while_nothing_is_finished(monkeypatch, at_once):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with progress.Progress("sampled", 4):
        for _ in range(600):
            if terminal.getvalue():
                break
            time.sleep(0.1)
    assert "sampled 0 of 4" in terminal.getvalue()


def test_a_notebook_gets_a_bar_and_no_error_stream(monkeypatch, capsys, at_once):
    shown = []

    def display(bundle, **_):
        shown.append(bundle)
        return SimpleNamespace(update=display)

    monkeypatch.setitem(
        sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1))
    )
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    with progress.Progress("<sampled>", 4) as bar:
        bar.advance(1)
    assert shown[0]["text/html"].startswith('<progress value="0.250"></progress> &lt;sampled&gt; 1 of 4')
    assert shown[-1] == {"text/plain": ""}
    assert not capsys.readouterr().err


def test_a_quiet_command_silences_the_work_within_it(capsys, at_once):
    with progress.progress_shown(False), progress.progress_shown(True):
        assert list(progress.with_progress("read", "ab", 2)) == ["a", "b"]
    assert not capsys.readouterr().err
    list(progress.with_progress("read", "ab", 2))
    assert "read 1 of 2" in capsys.readouterr().err
