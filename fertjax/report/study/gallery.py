"""Each survey's observed and fitted distribution, as a small chart that the browser draws."""

import math

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.report.page import Sketch

LEFT, RIGHT, TOP, BOTTOM = 26, 196, 6, 87
UNSEEN_SHARE = 0.002


def shortened(name: str, most: int = 34) -> str:
    """Keep both ends of a long name, since surveys often differ only at the last."""
    name = " ".join(name.split())
    return (
        name if len(name) <= most else f"{name[: most // 2 - 1]}\N{HORIZONTAL ELLIPSIS}{name[-most // 2 :]}"
    )


def shown_classes(shares: Float[np.ndarray, "class curve"]) -> int:
    """How many classes to draw: up to the last that has women, or a curve that can be seen."""
    return int(np.flatnonzero((shares[:, 0] > 0) | (shares.max(axis=1) > UNSEEN_SHARE)).max()) + 1


def tick_step(classes: int, every: int, every_other: int) -> int:
    """Label each class if there are at most `every`, each second up to `every_other`, or else each fourth."""
    if classes <= every:
        return 1
    return 2 if classes <= every_other else 4


def sketches(fitted: pd.DataFrame, notes: dict[str, str], dashed: str = "gamma_poisson") -> list[Sketch]:
    """A chart for each survey that `notes` names. `dashed` is the column of its second curve."""
    columns = ["observed", "mixture", dashed, "mixture_lo", "mixture_hi"]
    shares, labels = fitted[columns].to_numpy(float), fitted["parity"].to_numpy()
    rows = fitted.groupby("survey", sort=False).indices
    return [_sketch(name, note, shares[rows[name]], labels[rows[name]]) for name, note in notes.items()]


def _sketch(name: str, note: str, shares: Float[np.ndarray, "class curve"], classes: np.ndarray) -> Sketch:
    count = shown_classes(shares[:, :3])
    highest = math.ceil(10 * shares.max()) / 10
    width = (RIGHT - LEFT) / count
    x = (LEFT + width * (np.arange(count) + 0.5)).tolist()
    observed, mixture, pure, low, high = (BOTTOM - (BOTTOM - TOP) * shares[:count].T / highest).tolist()

    def points(heights: list[float]) -> list[str]:
        return [f"{across:.1f},{up:.1f}" for across, up in zip(x, heights, strict=True)]

    bars = zip(x, observed, strict=True)
    paths = {
        "bars": "".join(
            f"M{at - 0.4 * width:.1f},{BOTTOM}V{y:.1f}h{0.8 * width:.1f}V{BOTTOM}" for at, y in bars
        ),
        "band": "M" + " ".join(points(low) + points(high)[::-1]),
        "dashed": "M" + " ".join(points(pure)),
        "solid": "M" + " ".join(points(mixture)),
        "axis": f"M{LEFT - 2},{TOP}h2V{BOTTOM}H{RIGHT}",
    }
    step = tick_step(count, every=9, every_other=15)
    ticks = [(round(x[k]), BOTTOM + 10, str(classes[k])) for k in range(0, count, step)]
    return Sketch(name, note, paths, [*ticks, (12, TOP + 3, f"{highest:.0%}")])
