"""The manual's examples run, and its links lead somewhere."""

import glob
import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from fertjax.cli import main
from fertjax.data.examples import example_path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples(page):
    """Python blocks, and the `fertjax` commands of shell blocks."""
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            yield text
        elif language == "sh":
            for command in re.split(r"\n|&&", text.replace("\\\n", " ")):
                words = shlex.split(command.partition(" > ")[0], comments=True)
                if words and Path(words[0]).name == "fertjax":
                    yield [path for word in words[1:] for path in sorted(glob.glob(word)) or [word]]  # noqa: PTH207


@pytest.fixture
def users_files(tmp_path, monkeypatch):
    """Synthetic stand-ins for the files that the manual supposes a reader to have."""
    monkeypatch.chdir(tmp_path)
    survey = sorted(example_path("histories").glob("*IR*"))[-1]
    Path("dhs").mkdir()
    with zipfile.ZipFile("KEIR72DT.ZIP", "w") as archive:
        archive.write(survey, survey.name)
    shutil.copy("KEIR72DT.ZIP", "dhs/KEIR72DT.zip")
    women = (
        pd.read_stata(survey, convert_categoricals=False) if ".dta" in survey.name else pd.read_csv(survey)
    )
    own = {"v012": "alter", "v201": "kinder", "v005": "gew"}
    women[list(own)].rename(columns=own).to_stata("panel.dta", write_index=False)
    own = {"v008": "doi", "v011": "dob"} | {name: f"kid_{name[3:]}" for name in women.filter(regex="^b3_")}
    women[list(own)].rename(columns=own).to_csv("histories.csv", index=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_the_examples_run(page, users_files):
    for example in examples(page):
        if isinstance(example, str):
            exec(compile(example, page.name, "exec"), {"__name__": "__main__"})
        else:
            assert main(example) == 0, example


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", BLOCK.sub("", page.read_text(encoding="utf-8"))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings], link


def test_the_readme_lists_every_page_and_gives_the_command_that_ci_runs():
    readme, ci = (ROOT / "README.md").read_text(encoding="utf-8"), (ROOT / ".ci" / "run").read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    (command,) = [line for line in readme.splitlines() if line.endswith("pytest")]
    assert f"{command} || exit" in ci.splitlines()


def without_numbers(text):
    return re.sub(r"[-\d.,\s]+", " ", text).strip()


@pytest.mark.slow
def test_the_tutorial_shows_what_its_commands_print(tmp_path, monkeypatch, capsys):
    """The last digits may differ between machines."""
    monkeypatch.chdir(tmp_path)
    printed, compared = "", 0
    for language, text in BLOCK.findall((ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")):
        if language == "sh":
            assert main(shlex.split(text)[1:]) == 0
            printed = capsys.readouterr().err
        elif language == "text":
            assert without_numbers(text) in without_numbers(printed)
            compared += 1
    assert compared == 5


def block_of(language):
    return dict(BLOCK.findall((ROOT / "docs" / "r-and-stata.md").read_text(encoding="utf-8")))[language]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not on PATH")
def test_the_r_example_runs_in_r(tmp_path):
    (tmp_path / "example.R").write_text(block_of("r"))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["Rscript", "example.R"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert re.search(r"later +0\.\d+ +0\.\d+ +0\.\d+ +ok", done.stdout)


def test_the_command_of_the_stata_example_gives_the_columns_that_it_lists(users_files):
    pd.read_stata("panel.dta").rename(columns={"alter": "age", "kinder": "ceb"}).to_stata("women.dta")
    shell, load, show = map(str.split, block_of("stata").splitlines())
    assert main(shell[2:]) == 0
    assert set(show[1:]) <= set(pd.read_csv(load[3].rstrip(",")))
