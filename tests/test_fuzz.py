"""Every parser of ours, given a mutated input, returns a result or an InputError, soon and in little memory.

FERTJAX_FUZZ_CASES sets the number of cases for each parser, for a longer run.
"""

import os
import random
import re
import time
import tracemalloc
import warnings
from contextlib import suppress

import pytest
import survey_files as files
from survey_files import read_histories

import fertjax
from fertjax.data.examples import example_path
from fertjax.data.inputs import read_histograms
from fertjax.mixture.pooling.options import Pooling
from fertjax.mixture.settings import Settings
from fertjax.mixture.sweeps.prior_grid import priors_from
from fertjax.simulation.scenarios import settings_of

CASES = int(os.environ.get("FERTJAX_FUZZ_CASES", "25"))
PROCESSOR_SECONDS = 10
BYTES = 300e6
TOKEN = re.compile(rb"[0-9.]+|\w+|.", re.DOTALL)
NASTY = [
    *(b"", b"0", b"-1", b"nan", b"inf", b"1e308", b"9" * 9, b"9" * 5000, b"1.5", b"1,5", b"40", b"41", b"0+"),
    *(b"\0", b"\xff", b"\xef\xbb\xbf", "٣²".encode(), b"\r", b"\n\n", b" " * 5000, b"(" * 2000, b"a" * 5000),
    *(bytes([mark]) for mark in b"\"',;\t=|()[]<>{}/\\+-%.#&"),
]


def mutated(seed, rng):
    tokens = TOKEN.findall(seed)
    for _ in range(rng.choice([1, 1, 2, 4])):
        numbers = [place for place, token in enumerate(tokens) if token[:1].isdigit()]
        at = rng.choice(numbers) if numbers and rng.random() < 0.5 else rng.randrange(len(tokens) + 1)
        run = tokens[at : at + rng.choice([1, 1, 1, 5, 40])]
        changes = [[rng.choice(NASTY)], [rng.choice(NASTY), *run], [], run * 2, rng.sample(run, len(run))]
        tokens[at : at + len(run)] = rng.choices(changes, [4, 2, 1, 1, 1])[0]
    return b"".join(tokens)


def of_file(name, read):
    def parse(content, folder):
        (folder / name).write_bytes(content)
        return read(folder / name)

    return parse


def of_text(read):
    return lambda content, _: read(content.decode(errors="surrogateescape"))


def dictionary(suffix, describe):
    def prepare(folder):
        women = files.dhs_frame(files.WOMEN[:12]).select_dtypes("number").sort_index(axis=1)
        layout = files.write_flat(women, folder / "ZZIR62FL.dat")
        return describe(layout), of_file(
            f"ZZIR62FL{suffix}", lambda path: read_histories(path.with_suffix(".dat"), source="dhs")
        )

    return prepare


def given(seed, parse):
    return lambda _: (seed, parse)


TABLE = of_file("table.csv", read_histograms)
PARSERS = {
    "long table": given(
        "survey,year,parity,count\na,1990,0,5\na,1990,1-2,70\na,1990,3+,9\nb,2000,0,4\n", TABLE
    ),
    "wide table": given("Title\n\nsurvey;n;0;1;2 or more;Total\na;200;10,5;39,5;50;100\n* note\n", TABLE),
    "women": given("survey,parity\n" + "a,0\na,2\nb,3\nb,2\n" * 3, TABLE),
    "survey CSV": given(
        files.dhs_frame(files.WOMEN[:6]).to_csv(index=False), of_file("a.csv", read_histories)
    ),
    "estimates": given(
        "".join(example_path("table-s2").read_text().splitlines(keepends=True)[:12]),
        of_file("estimates.csv", fertjax.decompose),
    ),
    "ratios": given(
        "population,cohort,ppr0,ppr1,ppr2,ppr3,ppr4,ppr5,mean_6plus\n"
        + "".join(f"A,{1950 + k},0.9,0.9,0.{9 - k},0.8,0.7,0.6,8\n" for k in range(4)),
        of_file("ratios.csv", fertjax.cohort),
    ),
    "scenario": given(
        'base = "spacing"\nspacing_months = 24\n[spacing]\n1970 = 0\n2000 = 0.5\n',
        of_file("scenario.toml", settings_of),
    ),
    "CSPro": dictionary(".dcf", files.cspro_dictionary),
    "SPSS": dictionary(".sps", files.spss_dictionary),
    "Stata": dictionary(".dct", files.stata_dictionary),
    "WFS": dictionary(".dct", files.wfs_dictionary),
    "DDI": dictionary(".xml", lambda layout: files.ddi_codebook(layout, "DHS")),
    "prior": given(
        "lam=lognormal(1,0.5);theta=gamma(2,0.1);shares=dirichlet(1,2,3)",
        of_text(lambda spec: Settings.from_options(prior=spec).priors.coefficients()),
    ),
    "grid": given(
        "lam=gamma(3|6,0.5|1);targets=dirichlet(1)",
        of_text(lambda spec: priors_from(spec, Settings.from_options().priors)),
    ),
    "hyperprior": given(
        "theta.intercept=normal(4,1);lam.slope[cohort]=normal(0,0.02);q_ps.sd=halfnormal(0.5)",
        of_text(
            lambda spec: Pooling.from_options(
                Settings.from_options(),
                pool=None,
                trend=True,
                covariates=None,
                pool_parameters=None,
                hyperprior=spec,
            )
        ),
    ),
}


@pytest.mark.parametrize("name", PARSERS)
def test_a_mutated_input_gives_a_result_or_a_refusal(name, tmp_path, monkeypatch):
    monkeypatch.setenv("FERTJAX_NO_CACHE", "1")
    seed, parse = PARSERS[name](tmp_path)
    rng = random.Random(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fertjax.FertjaxWarning)
        assert parse(seed.encode(), tmp_path) is not None
        for _ in range(CASES):
            content, started = mutated(seed.encode(), rng), time.process_time()
            tracemalloc.start()
            try:
                with suppress(fertjax.InputError):
                    parse(content, tmp_path)
                assert tracemalloc.get_traced_memory()[1] < BYTES
                assert time.process_time() - started < PROCESSOR_SECONDS
            except BaseException as error:
                error.add_note(f"the input was {content[:3000]!r}")
                raise
            finally:
                tracemalloc.stop()
