from fertjax.runtime import progress


def test_a_short_run_is_silent_and_a_long_one_reports_now_and_then(monkeypatch, capsys):
    clock = iter([0, 1, 3, 4, 14])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    with progress.Progress("sampled", 9) as bar:
        for _ in range(4):
            bar.advance(2)
    assert capsys.readouterr().err == "fertjax: sampled 4 of 9, 3 s\nfertjax: sampled 8 of 9, 14 s\n"
