"""Time `fertjax cohort` at the scale of Lerch (2020), beside reading the same files and doing nothing more.

python -m scripts.benchmarks.cohort [--folder DIR] [--repeats 2]

The 151 synthetic Stata files, of 27 populations, are made in a temporary folder or kept in DIR. They hold
little but the columns that are read, which is the hardest case for the ratio. Each timing is a whole process,
with an empty cache.
"""

import argparse
import json
import multiprocessing
import tempfile
from pathlib import Path

from scripts.benchmarks.reading import measure

POPULATIONS, SURVEYS, WOMEN = 27, 151, 10_000
YEARS = (2015, 2005, 1995, 1985, 2010, 1990)
SCENARIOS = ("stopping", "curtailment", "mixed")
READ = """import sys
from fertjax.data.inputs import gather_surveys
from fertjax.data.survey_options import SurveyOptions
records, faults = gather_surveys(sys.argv[1], SurveyOptions())
assert not faults, faults"""
ESTIMATE = "import sys, fertjax; fertjax.cohort(sys.argv[1])"


def write_survey(folder, number):
    import fertjax
    from fertjax.simulation.recode import write_stata

    turn, place = divmod(number, POPULATIONS)
    series = fertjax.simulate(SCENARIOS[place % 3], women=WOMEN, surveys=YEARS, populations=POPULATIONS)
    path = folder / f"{series.populations[place]}IR{YEARS[turn]}.dta"
    if not path.exists():
        write_stata(series.survey(series.populations[place], YEARS[turn]), path)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, out = options.folder or Path(scratch, "surveys"), Path(scratch, "results")
        folder.mkdir(parents=True, exist_ok=True)
        # In other processes, since a child's peak memory starts from its parent's.
        with multiprocessing.Pool() as pool:
            pool.starmap(write_survey, [(folder, number) for number in range(SURVEYS)])
        commands = {
            "reading alone": ["-c", READ, folder],
            "tables only": ["-c", ESTIMATE, folder],
            "fertjax cohort": ["-m", "fertjax", "cohort", folder, "--out", out, "--replicates", "500"],
        }
        runs = {name: [] for name in commands}
        for repeat in range(options.repeats):
            for name, arguments in commands.items():
                for path in folder.iterdir():
                    path.read_bytes()  # A slow disk would flatter the ratio.
                runs[name].append(measure(arguments, Path(scratch, f"cache {name} {repeat}")))
            print(json.loads((out / "run.json").read_text())["timings"])
    for name, own in runs.items() if options.repeats else ():
        times = ", ".join(f"{seconds:.1f}" for seconds, _ in own)
        ratio = min(own)[0] / min(runs["reading alone"])[0]
        print(f"{name:15} {times} s   best ratio {ratio:.2f}   peak {max(peak for _, peak in own):.2f} GB")


if __name__ == "__main__":
    main()
