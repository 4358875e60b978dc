"""Every command that samples, on real histograms, at a given tile.

As a script it runs them all at `TILE` and pickles their tables, so that a test can choose its devices.
"""

import pickle
import re
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np

import fertjax
from fertjax.data.inputs import read_histograms
from fertjax.inference.programs import Program
from fertjax.runtime.errors import hold_warnings

TILE = 3
PRIORS = ["default", "lam=gamma(6,1)", "theta=gamma(2|3,0.1)", "targets=dirichlet(2)"]


def senegal(*years):
    return read_histograms("example:senegal").to_frame().query(f"year in {years}" if years else "year > 0")


def study(tile):
    result = fertjax.study(senegal(), tile=tile, progress=False)
    names = "decomposition", "goodness", "crossvalidation", "fitted"
    return {"summary": result.fit.summary, "run": result.run} | {
        name: getattr(result, name) for name in names
    }


def local(sampler, tile):
    fit = fertjax.fit(senegal(1986, 2005, 2014), sampler=sampler, tile=tile, progress=False)
    return {"summary": fit.summary, "run": fit.run}


def paper(tile):
    result = fertjax.study(senegal(1986), paper=True, tile=tile, progress=False)
    return {"summary": result.fit.summary, "run": result.run, "protocol": result.protocol}


def sweep(tile):
    result = fertjax.sweep(senegal(), priors=PRIORS, tile=tile, progress=False)
    tables = {name: getattr(result, name) for name in ("sensitivity", "decomposition")}
    return {"summary": result.sweep, "run": result.run, **tables}


def families(tile):
    result = fertjax.families(senegal(), family="negbin", targets=["0-5", "none"], tile=tile, progress=False)
    return {"families": result.families, "run": result.run}


def pooling(tile):
    fit = fertjax.fit(senegal(), trend=True, tile=tile, progress=False)
    return {"summary": fit.summary, "run": fit.run, "hyperparameters": fit.hyperparameters}


CASES = {
    "study": study,
    "nuts": lambda tile: local("nuts", tile),
    "rwmh": lambda tile: local("rwmh", tile),
    "paper": paper,
    "sweep": sweep,
    "families": families,
    "pooling": pooling,
}


@contextmanager
def programs_in_use():
    """Yield a dictionary that gets each program that is loaded, with arguments of its shapes."""
    used, load = {}, Program.load

    def record(program, example, *rest):
        first = jax.tree.map(lambda x: np.zeros((1, *x.shape[1:]), x.dtype), example)
        used.setdefault(program, first)
        return load(program, example, *rest)

    with patch.object(Program, "load", record):
        yield used


def run(name, tile):
    with hold_warnings(), programs_in_use() as used:
        return CASES[name](tile), used


def kind_of(program):
    """The name of a program's function, or of the analysis that ends it."""
    function = getattr(program.function, "then", program.function)
    function = getattr(function, "function", function)
    return re.sub("^_", "", getattr(function, "__name__", type(function).__name__))


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps({name: run(name, TILE)[0] for name in CASES}))
