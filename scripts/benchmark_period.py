"""Time `fertjax.period` at the scale of Timæus and Moultrie (2020), against pandas and statsmodels.

The surveys are synthetic, and both sides start from the same records in memory. Each side runs in a fresh
process. fertjax's time includes importing JAX, compiling, the life tables, the probabilities, the files and
the report. The peer only splits episodes and fits the regressions, for a few countries, and is scaled by
the number of surveys.
"""

import argparse
import multiprocessing
import pickle
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import fertjax
from fertjax.data.inputs import read_histories

YEARS = (2015, 2005, 1995, 1985)


def make(path, countries, surveys, women):
    series = fertjax.simulate("mixed", women=women, surveys=YEARS, populations=countries)
    wanted = [(country, year) for year in YEARS for country in series.populations][:surveys]
    path.write_bytes(pickle.dumps([read_histories(series.survey(*one))[0] for one in wanted]))


def gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def ours(path):
    surveys, began = pickle.loads(path.read_bytes()), time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=fertjax.FertjaxWarning):
        result = fertjax.period(surveys, path.parent / "results")
    assert result.indicators["population"].nunique() == len(result.pathways)
    return time.perf_counter() - began, gigabytes(), result.coefficients, result.run["timings"]["estimation"]


def peer(path, countries):
    import period_reference as plain

    surveys, fits = pickle.loads(path.read_bytes()), {}
    chosen = list(dict.fromkeys(survey.country for survey in surveys))[:countries]
    began = time.perf_counter()
    for country in chosen:
        own = [survey for survey in surveys if survey.country == country]
        for model in ("first", "later"):
            later = model == "later"
            fits[country, model] = plain.glm(plain.episodes(own, later), later)[0].params
    return time.perf_counter() - began, gigabytes(), fits, sum(survey.country in chosen for survey in surveys)


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("countries", 83), ("surveys", 317), ("women", 10_000), ("peer-countries", 3)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument(
        "--keep", type=Path, help="a file for the simulated surveys, used again if it is there"
    )
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = given.keep or Path(folder) / "surveys.pickle"
        if not path.exists():
            alone(make, path, given.countries, given.surveys, given.women)
        seconds, memory, coefficients, estimation = alone(ours, path)
        peer_seconds, peer_memory, fits, fitted = alone(peer, path, given.peer_countries)
    from period_reference import by_our_names

    gap = max(
        (by_our_names(coefficients[coefficients["population"] == country], model)["coefficient"] - theirs)
        .abs()
        .max(skipna=False)
        for (country, model), theirs in fits.items()
    )
    scaled = peer_seconds * given.surveys / fitted
    print(f"{given.countries} synthetic countries, {given.surveys} surveys of {given.women:,} women")
    print(f"fertjax: {seconds:.1f} s, of which {estimation:.1f} s estimating; peak {memory:.2f} GB")
    print(f"peer: {peer_seconds:.1f} s for {fitted} surveys, so {scaled:.0f} s; peak {peer_memory:.2f} GB")
    print(f"ratio: {scaled / seconds:.1f}; largest difference of a coefficient: {gap:.1e}")


if __name__ == "__main__":
    main()
