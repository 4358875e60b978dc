"""Time `fertjax.period` at the scale of Timæus and Moultrie (2020), against pandas and statsmodels.

The surveys are synthetic, and both sides start from the same records in memory. Each side runs in a fresh
process. fertjax's time includes importing JAX, compiling, the life tables, the probabilities, the files and
the report, with its extended model. The peer only splits episodes and fits the paper's smaller regressions,
for a few countries, and is scaled by the number of surveys. Its coefficients are compared with those of an
untimed run of fertjax with `paper_model`. CPU time is also arguments, for a machine that has other work.
"""

import argparse
import pickle
import resource
import tempfile
import time
import warnings
from pathlib import Path

import loky
import numpy as np

import fertjax
from fertjax.data.inputs import gather_surveys
from fertjax.data.survey_options import SurveyOptions

YEARS = (2015, 2005, 1995, 1985)


def make(path, countries, surveys, women):
    series = fertjax.simulate("mixed", women=women, surveys=YEARS, populations=countries)
    wanted = [(country, year) for year in YEARS for country in series.populations][:surveys]
    records = [gather_surveys(series.survey(*key), SurveyOptions())[0][0] for key in wanted]
    path.write_bytes(pickle.dumps(records))


def gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def clocks():
    return np.array([time.perf_counter(), time.process_time()])


def first_countries(surveys, countries):
    return list(dict.fromkeys(survey.country for survey in surveys))[:countries]


def ours(path, countries):
    surveys, began = pickle.loads(path.read_bytes()), clocks()
    with warnings.catch_warnings(action="ignore", category=fertjax.FertjaxWarning):
        result = fertjax.period(surveys, path.parent / "results")
        seconds, memory, chosen = clocks() - began, gigabytes(), first_countries(surveys, countries)
        plain = fertjax.period([survey for survey in surveys if survey.country in chosen], paper_model=True)
    assert result.indicators["population"].nunique() == len(result.pathways)
    return seconds, memory, plain.coefficients


def peer(path, countries):
    from scripts.validation import period_reference as plain

    surveys, fits = pickle.loads(path.read_bytes()), {}
    chosen, began = first_countries(surveys, countries), clocks()
    for country in chosen:
        pooled = [survey for survey in surveys if survey.country == country]
        for model in ("first", "later"):
            later = model == "later"
            fits[country, model] = plain.glm(plain.episodes(pooled, later), later)[0].params
    return clocks() - began, gigabytes(), fits, sum(survey.country in chosen for survey in surveys)


def in_new_process(function, *arguments):
    with loky.ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("countries", 83), ("surveys", 317), ("women", 10_000), ("peer-countries", 3)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument(
        "--keep", type=Path, help="a file for the simulated surveys, used again if it is there"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = arguments.keep or Path(folder) / "surveys.pickle"
        if not path.exists():
            in_new_process(make, path, arguments.countries, arguments.surveys, arguments.women)
        seconds, memory, coefficients = in_new_process(ours, path, arguments.peer_countries)
        peer_seconds, peer_memory, fits, fitted = in_new_process(peer, path, arguments.peer_countries)
    from scripts.validation.period_reference import by_our_names

    gap = max(
        (by_our_names(coefficients[coefficients["population"] == country], model)["coefficient"] - theirs)
        .abs()
        .max(skipna=False)
        for (country, model), theirs in fits.items()
    )
    scaled = peer_seconds * arguments.surveys / fitted
    print(
        f"{arguments.countries} synthetic countries, {arguments.surveys} surveys of {arguments.women:,} women"
    )
    for clock, our_time, other, whole in zip(("elapsed", "CPU"), seconds, peer_seconds, scaled, strict=True):
        print(f"{clock}: fertjax {our_time:.1f} s; peer {other:.1f} s for {fitted} surveys, so {whole:.0f} s")
        print(f"{clock}: ratio {whole / our_time:.1f}")
    print(f"peak memory: fertjax {memory:.2f} GB; peer {peer_memory:.2f} GB")
    print(f"largest difference of a coefficient: {gap:.1e}")


if __name__ == "__main__":
    main()
