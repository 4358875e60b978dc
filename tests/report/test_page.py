import io
import subprocess
import sys
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from PIL import Image

from fertjax import FertjaxWarning
from fertjax.report import page as p
from fertjax.report import style
from fertjax.runtime.provenance import Source, describe_run

HOSTILE = '"><img src=x onerror=alert(1)></script>{{7*7}} $\\nope{$ &amp;'
SURVEYS = pd.DataFrame(
    {
        "survey": ["Côte d'Ivoire", HOSTILE, "007", "NA", "s10", "s9", "中国", None, "Peru"],
        "year": pd.array([1994, 2001, None, 1990, 1991, 1992, 1993, 1995, 1996], dtype="Int64"),
        "change": [-10.0, 2.0, np.nan, -0.001, 10.0, 1.004, 1.001, -2.0, np.inf],
        "rejected": [True, False] * 4 + [True],
    }
)


def drawn(title="Mean parity"):
    figure = style.new_figure(6, 3)
    with style.styled():
        ax = figure.subplots()
        ax.plot([1980, 1990, 2000], [7, 6, 4], marker="o", label=title)
        ax.set(title=title, xlabel="Year", ylabel="Children")
        ax.legend()
    return figure


@pytest.fixture(scope="module")
def picture():
    return style.render(drawn(HOSTILE), synthetic=True)


@pytest.fixture(scope="module")
def report(picture, tmp_path_factory):
    run = describe_run("study", {"prior": HOSTILE, "by": []}, [Source(HOSTILE, "ab" * 32)], seed=3)
    blocks = [
        p.Finding(HOSTILE, HOSTILE),
        p.Finding("3 children fewer", "Most of the fall is parity-independent."),
        p.Paragraph(HOSTILE),
        p.Figure(picture, HOSTILE, HOSTILE),
        p.Table(SURVEYS, HOSTILE, labels={"rejected": HOSTILE}, file="summary.csv"),
        p.Details(HOSTILE, [p.Paragraph("Folded."), p.LeftOut("Wealth", "no survey has it.")]),
    ]
    sections = [
        p.Section(HOSTILE, blocks),
        p.Section("Empty", []),
        p.Section("Provenance", [p.Warnings([HOSTILE, HOSTILE]), p.Provenance(run)]),
    ]
    return p.Page(HOSTILE, sections, HOSTILE, synthetic=True).save(tmp_path_factory.mktemp("report"))


def column(tab, number):
    return tab.locator(f"tbody tr:visible td:nth-child({number})").all_inner_texts()


def test_hostile_names_stay_text(open_report, report):
    tab = open_report(report)
    for place in ("h1", "h2", ".subtitle", "nav a", "figcaption", ".caption", "summary", ".warning"):
        assert tab.inner_text(place) == HOSTILE
    assert column(tab, 1)[1:4] == [HOSTILE, "007", "NA"]
    assert tab.locator("img").get_attribute("alt") == HOSTILE
    assert tab.locator("img").evaluate("image => image.naturalWidth") == 1800
    assert tab.locator("h2").all_inner_texts()[1:] == ["Provenance", "Left out"]
    assert tab.locator(".warning").count() == 1
    assert tab.inner_text(".synthetic").startswith("Synthetic data")
    assert "ab" * 32 in tab.inner_text(".inputs")


def test_tables_sort_by_unrounded_value_with_gaps_last(open_report, report):
    tab = open_report(report)
    rising = ["-10.00", "-2.00", "0.00", "1.00", "1.00", "2.00", "10.00", "inf"]
    tab.click("th >> text=change")
    assert column(tab, 3) == [*rising, "–"]
    assert column(tab, 1)[3:5] == ["中国", "s9"]
    tab.click("th >> text=change")
    assert column(tab, 3) == [*rising[::-1], "–"]
    tab.click("th >> text=survey")
    names = column(tab, 1)
    assert names.index("s9") + 1 == names.index("s10")
    assert names[-1] == "–"


def test_search_ignores_case_and_accents(open_report, report):
    tab = open_report(report)
    tab.fill("input", "1994 COTE")
    assert column(tab, 1) == ["Côte d'Ivoire"]
    assert tab.inner_text("output") == "1 of 9 rows"
    tab.fill("input", "")
    assert len(column(tab, 1)) == 9


def test_page_fits_a_phone_and_unfolds_for_print(open_report, report):
    tab = open_report(report, width=360)
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    assert not tab.is_visible("text=Folded.")
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert tab.is_visible("text=Folded.")
    assert tab.inner_text(".left-out") == "Wealth: left out because no survey has it."


def test_a_cut_table_says_so_and_an_empty_one_is_not_offered():
    tables = [
        p.Table(pd.DataFrame({"a": range(p.MAX_ROWS + 1)})),
        p.Details("Empty", [p.Table(pd.DataFrame())]),
    ]
    html = p.Page("Title", [p.Section("Tables", tables)]).html()
    assert f"first {p.MAX_ROWS} of {p.MAX_ROWS + 1} rows" in html
    assert "Empty" not in html
    assert "Synthetic" not in html


def test_pictures_are_saved_for_print(picture, tmp_path):
    picture.save(tmp_path, "figure")
    assert Image.open(tmp_path / "figure.png").size == (1800, 900)
    pdf = (tmp_path / "figure.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf
    small = style.render(drawn(), for_print=False)
    assert (Image.open(io.BytesIO(small.png)).size, small.pdf) == ((900, 450), None)


def test_log_ticks_are_plain_and_the_stamp_stands_once():
    figure = drawn()
    figure.axes[0].set_yscale("log")
    style.stamp_synthetic(figure)
    style.render(figure, synthetic=True, for_print=False)
    ticks = [label.get_text() for label in figure.axes[0].get_yticklabels(which="both")]
    assert "6" in ticks
    assert "$" not in "".join(ticks)
    assert [text.get_text() for text in figure.texts] == ["Synthetic data"]


def test_missing_letters_warn_once(monkeypatch):
    monkeypatch.setattr(style, "_warned_of_glyphs", False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            style.render(drawn("中国 भारत \U00013000"))
    assert [record.category for record in caught] == [FertjaxWarning]


def test_the_callers_settings_neither_leak_in_nor_change(picture):
    with matplotlib.rc_context({"lines.linewidth": 9, "text.usetex": True, "savefig.bbox": "tight"}):
        before = matplotlib.rcParams.copy()
        assert style.render(drawn(HOSTILE), synthetic=True) == picture
        assert matplotlib.rcParams.copy() == before


def test_drawing_needs_neither_pyplot_nor_jax():
    code = (
        "import sys; import fertjax.report.page; assert 'matplotlib' not in sys.modules;"
        "from fertjax.report import style; style.render(style.new_figure(1, 1));"
        "assert not {'matplotlib.pyplot', 'jax'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
