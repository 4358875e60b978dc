"""Which surveys' estimates cannot be trusted, why not, and what to do about it."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd
from jaxtyping import Bool

from fertjax.data.histograms import CLOSED, Histograms
from fertjax.inference.rounds import LEAST_ESS, MOST_RHAT, Samples
from fertjax.mixture.model import Model
from fertjax.runtime.errors import listed

Faults = dict[str, Bool[np.ndarray, " survey"]]

OK = "ok"
FEWEST_WOMEN = 50
DIAGNOSTICS = ("rhat", "ess_bulk", "ess_tail", "divergences", "rounds")

UNIDENTIFIED = "unidentified"
FEW_WOMEN = "unidentified: too few women"
LOW_TOP = "unidentified: top class too low"
FEW_CLASSES = "unidentified: too few classes above the targets"
GROUPED_TARGETS = "unidentified: targets share a class"
NO_TAIL = "unidentified: no women above the targets"
NOT_CONVERGED = "not converged"
MISSED_MODE = f"{NOT_CONVERGED}: cannot cross between modes"
UNSETTLED_HYPERPARAMETERS = f"{NOT_CONVERGED}: hyperparameters"
DIVERGENT = "divergent"
TWO_MODES = "two modes"
IMPRECISE = "thin tail"
"""Properties of the posterior and no faults of the fit, so they are warnings and never statuses."""

REMEDIES = {
    FEW_WOMEN: f"With under {FEWEST_WOMEN} women the estimates are mostly the prior. Widen the age range or "
    "merge groups; if the counts are in thousands, give the true sample size",
    LOW_TOP: "Stoppers and the rest can be told apart only by the parities above the targets, and the open "
    "class leaves too few. Give a table with a higher top class, or lower targets such as --targets 0-2",
    FEW_CLASSES: "Grouped classes leave too few above the targets to tell stoppers from the rest. Give "
    "single parities, or lower targets such as --targets 0-2",
    GROUPED_TARGETS: "The split among the targets of a grouped class is the prior's. Give single parities, "
    "or leave one of them out of --targets",
    NO_TAIL: "Nothing shows how the women without a target are distributed. If the last parity means 'or "
    "more', say so with --top; or choose lower targets such as --targets 0-2",
    NOT_CONVERGED: f"R-hat is not below {MOST_RHAT}, or an effective sample size is under {LEAST_ESS}. Allow "
    "more --rounds or --draws, try another --sampler, or give a firmer prior such as 'theta=gamma(2,0.1)'",
    MISSED_MODE: "This sampler moves by small steps, and does not pass freely through all of the posterior "
    "that the default sampler finds. Use --sampler auto",
    TWO_MODES: "The data fit two distinct accounts, such as few stoppers and many, so a mean and an interval "
    "describe the posterior poorly. Look at the draws of q_ps and lam; the column `modes` marks them",
    IMPRECISE: "A far tail with about one draw in a thousand, or fewer, decides a standard deviation or the "
    "summary of theta, which may therefore move by over 20% with the seed. More --draws hold more of it",
    DIVERGENT: "NUTS left part of the posterior unexplored. Allow more --rounds, which shrink its steps, or "
    "use --sampler auto",
}


def unidentified(histograms: Histograms, model: Model) -> Faults:
    """What the data cannot tell, however long the sampler runs."""
    top, parity = histograms.top, np.arange(histograms.counts.shape[1])
    highest = max(model.targets, default=-1)
    is_open = top != CLOSED
    # The family's parameters and its share of the women need a class each that holds no target.
    needed = len(model.family.parameters) + 1
    starts = ~histograms.joined & (parity <= top[:, None])
    free = starts & (parity > highest)
    low_top = is_open & (top - highest < needed)
    label = np.cumsum(~histograms.joined, axis=1)[:, [k for k in model.targets if k in parity]]
    in_tail = histograms.counts[:, max(highest, 0) + 1 :].sum(axis=1)
    few = histograms.n < FEWEST_WOMEN
    return {
        FEW_WOMEN: few,
        LOW_TOP: low_top,
        FEW_CLASSES: is_open & ~low_top & (free.sum(axis=1) < needed),
        GROUPED_TARGETS: (np.diff(label, axis=1) == 0).any(axis=1),
        NO_TAIL: ~few & ~low_top & (in_tail == 0),
    }


def unconverged(samples: Samples) -> Faults:
    """What went wrong in sampling."""
    return {
        NOT_CONVERGED: ~samples.mixed & ~samples.missed,
        MISSED_MODE: samples.missed,
        DIVERGENT: samples.divergences > 0,
    }


def status_of(faults: Mapping[str, object]) -> str:
    """The names of the faults that hold, or "ok"."""
    return "; ".join(name for name, has in faults.items() if has) or OK


def statuses(faults: Faults) -> list[str]:
    """For each survey "ok", or its faults."""
    return [status_of(dict(zip(faults, row, strict=True))) for row in zip(*faults.values(), strict=True)]


def diagnostics_table(samples: Samples, faults: Faults) -> pd.DataFrame:
    """The last columns of a summary: each survey's diagnostics and its status."""
    table = pd.DataFrame({name: getattr(samples, name) for name in DIAGNOSTICS})
    table.insert(3, "status", statuses(faults))
    return table


def messages(surveys: Sequence[str], faults: Mapping[str, Bool[np.ndarray, " survey"]]) -> list[str]:
    """A warning for each kind of fault, with the surveys and the remedy."""
    found = {fault: list(compress(surveys, has)) for fault, has in faults.items() if has.any()}
    return [
        f"{fault}: {len(names)} of {len(surveys)} surveys ({listed(names)}). {REMEDIES[fault]}."
        for fault, names in found.items()
    ]
