import gzip
import hashlib
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from survey_files import (
    WOMEN,
    assert_holds,
    births_recode,
    dhs_frame,
    population,
    read_histories,
    read_one,
    stata_dictionary,
    with_warnings,
    write,
    write_flat,
    write_zip,
)

import fertjax
from fertjax import InputError
from fertjax.data.inputs import tabulate
from fertjax.data.surveys import extracts, reading, statistical
from fertjax.runtime.source import file_states

CSV = dhs_frame().to_csv(index=False)


@pytest.fixture
def cache(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("own-cache")
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    return folder / "fertjax" / "surveys"


@pytest.fixture
def reads(monkeypatch):
    """The names of the files that were really read."""
    names, read_file = [], reading.read_file
    monkeypatch.setattr(
        reading, "read_file", lambda path, *more: names.append(path.name) or read_file(path, *more)
    )
    return names


def test_a_zip_yields_its_womens_file_whatever_comes_first(tmp_path):
    layout = write_flat(dhs_frame(), tmp_path / "flat")
    members = {
        "deaths.csv": "a,b\n1,2\n",
        "ZZBR62FL.csv": births_recode().to_csv(index=False),
        "ZZMR62FL.csv": dhs_frame().add_prefix("m").to_csv(index=False),
        "Sub\\ZZIR62FL.DAT": tmp_path / "flat",
        "Sub\\zzir62fl.dct": stata_dictionary(layout),
        "__MACOSX/Sub/._ZZIR62FL.DAT": "junk",
        "ZZIR62FL.MAP": "notes",
    }
    path = write_zip(tmp_path / "ZZIR62FL.ZIP", members)
    survey = read_one(path)[0]
    assert_holds(survey)
    assert survey.origin == f"{path}:Sub/ZZIR62FL.DAT"
    assert survey.sources == ((str(path), hashlib.sha256(path.read_bytes()).hexdigest()),)
    assert read_one(path, member="zzbr*")[0].mothers_only


def test_two_womens_files_in_a_zip_are_never_both_read_unasked(tmp_path):
    other = dhs_frame(population(60, 1, 1300)).to_csv(index=False)
    path = write_zip(tmp_path / "SN.zip", {"2015/SNIR.csv": CSV, "merged/SNIR.csv": other})
    with pytest.raises(InputError, match=r"2015/SNIR.csv, merged/SNIR.csv; choose with --member"):
        read_histories(path)
    assert_holds(read_one(path, member="2015/snir.csv")[0])
    assert [survey.year for survey in read_histories(path, member="*")] == [2015, 2008]
    with pytest.raises(InputError, match="fits none of"):
        read_histories(path, member="x")


@pytest.mark.parametrize(
    "name", ["../out.csv", "a/../../out.txt", "..\\out.csv", "C:/out.csv", "{root}/out.csv"]
)
def test_a_member_outside_the_archives_folder_is_refused(tmp_path, monkeypatch, name):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    path = write_zip(tmp_path / "a.zip", {"ZZIR.csv": CSV, name.format(root=tmp_path): CSV})
    with pytest.raises(InputError, match="points outside"):
        read_histories(path)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "scratch"]


def test_a_link_in_an_archive_is_refused(tmp_path):
    link = zipfile.ZipInfo("ZZIR.csv")
    link.external_attr = 0o120777 << 16
    with pytest.raises(InputError, match="points outside"):
        read_histories(write_zip(tmp_path / "a.zip", {link: "elsewhere.csv"}))


def test_an_archive_past_the_limit_is_refused(tmp_path):
    packed = gzip.compress(CSV.encode())
    (tmp_path / "a.csv.gz").write_bytes(packed)
    inner = write_zip(tmp_path / "c.zip", {"a.csv.gz": packed})
    for path in (tmp_path / "a.csv.gz", write_zip(tmp_path / "b.zip", {"a.csv": CSV}), inner):
        assert_holds(read_one(path, max_unpacked=2 * len(CSV) / 1e9)[0])
        with pytest.raises(InputError, match=r"more than the limit.*--max-unpacked"):
            read_histories(path, max_unpacked=(len(CSV) - 1) / 1e9)


def test_every_bad_file_is_named_and_the_rest_can_go_on(tmp_path):
    write(dhs_frame(), tmp_path / "deep" / "good.dta")
    write(dhs_frame([w for w in population(60, 1, 1300) if w.age < 45]), tmp_path / "young.dta")
    (tmp_path / "cut.zip").write_bytes(write_zip(tmp_path / "cut.zip", {"a.csv": CSV}).read_bytes()[:500])
    (tmp_path / "README.txt").write_text("Downloaded in June")
    inputs = [tmp_path, tmp_path / "absent.dta"]
    with pytest.raises(
        InputError, match=r"(?s)3 inputs.*absent.*no such.*cut.zip.*damaged.*young.*--skip-bad"
    ):
        tabulate(inputs)
    table, messages = with_warnings(tabulate, inputs, skip_bad=True)
    assert (set(table["survey"]), messages.count("skipped")) == ({"ZZ2015"}, 3)
    with pytest.raises(InputError, match=r"cut\.zip"):
        tabulate(tmp_path / "*.zip", skip_bad=True)


def test_only_the_needed_columns_are_read(tmp_path, monkeypatch):
    asked, read = [], statistical._READERS["SPSS"]
    monkeypatch.setitem(statistical._READERS, "SPSS", lambda *a, **k: asked.append(k) or read(*a, **k))
    read_histories(write(dhs_frame(), tmp_path / "a.sav"))
    (columns,) = [call["usecols"] for call in asked if not call.get("metadataonly")]
    assert set(dhs_frame()) - set(columns) == {"v130"}


def test_a_second_run_reuses_the_extract_and_repeats_its_warnings(tmp_path, cache, reads):
    frame = dhs_frame(recode="ET7", shift=92).assign(awfactt=120, synthetic=1)
    frame.loc[0, "v005"] = 0
    path = write(frame, tmp_path / "a.dta")
    first, again = with_warnings(tabulate, path, by="v130"), with_warnings(tabulate, path, by="v130")
    assert reads == ["a.dta"]
    assert first[0].equals(again[0])
    assert first[1] == again[1] != ""
    assert_holds(read_one(path, ["v130"], skip_bad=True)[0], WOMEN[1:])
    assert reads == ["a.dta"]


def test_an_extract_is_not_used_once_anything_has_changed(tmp_path, cache, reads, monkeypatch):
    path = write(dhs_frame(), tmp_path / "a.csv")
    read_histories(path)
    before = path.stat()
    write(dhs_frame(recode="YY6"), path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert read_histories(path)[0].country == "YY"
    (extract,) = cache.iterdir()
    extract.write_bytes(extract.read_bytes()[:-200])
    assert_holds(read_histories(path)[0])
    monkeypatch.setattr(extracts, "FORMAT_VERSION", extracts.FORMAT_VERSION + 1)
    read_histories(path)
    assert read_histories(path, country="XX")[0].country == "XX"
    assert len(reads) == 5


def test_the_key_of_an_extract_covers_every_module_that_reading_loads():
    code = (
        "import sys, fertjax.data.surveys.reading\n"
        "for name, module in sys.modules.items():\n"
        "    if name.startswith('fertjax.'): print(module.__file__)"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(fertjax.__file__).parents[1])}
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, env=environment).splitlines()
    assert any(name.endswith("dhs.py") for name in loaded)
    assert set(loaded) <= set(file_states(*extracts.READER_PACKAGES))


def test_the_cache_can_be_turned_off(tmp_path, cache, reads, monkeypatch):
    monkeypatch.setenv("FERTJAX_NO_CACHE", "1")
    path = write(dhs_frame(), tmp_path / "a.csv")
    read_histories(path), read_histories(path)
    assert (len(reads), cache.exists()) == (2, False)


SCRIPT = """
import sys, warnings
import jax.numpy as jnp
from fertjax.data.inputs import tabulate
from fertjax.data.surveys import reading
jnp.ones(3).sum().block_until_ready()
warnings.simplefilter("always")
reading.read_file = None  # So that only another process can read a file.
print(tabulate(sys.argv[1], jobs=2, skip_bad=True).to_csv(), end="")
"""


def test_files_are_read_in_parallel_from_an_unguarded_script_that_has_started_jax(tmp_path, cache):
    for seed in range(3):
        write(dhs_frame(population(80, seed, 1200 + 60 * seed)), tmp_path / "in" / f"{seed}.dta")
    (tmp_path / "in" / "bad.dta").write_text("<html>Please log in</html>")
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"FERTJAX_NO_CACHE": "1", "PYTHONPATH": str(Path(fertjax.__file__).parents[1])}
    command = [sys.executable, tmp_path / "script.py", tmp_path / "in"]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=120, check=True)
    assert done.stdout == with_warnings(tabulate, tmp_path / "in", jobs=1, skip_bad=True)[0].to_csv()
    assert "bad.dta: this .dta file is damaged" in done.stderr
    assert "fork" not in done.stderr
