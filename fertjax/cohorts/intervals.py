"""Percentile intervals from bootstrap replicates."""

import numpy as np
from jaxtyping import Float

TAILS = (0.025, 0.975)


def with_interval(name: str, draws: Float[np.ndarray, "draw *rest"]) -> dict[str, Float[np.ndarray, " row"]]:
    """Three flat columns: the estimate, which is draw 0, and the 95% limits among the other draws.

    A replicate without a value, such as a CV where fertility rose, is passed over.
    """
    flat = draws.reshape(len(draws), -1)
    limits = np.full((2, flat.shape[1]), np.nan)
    if len(draws) > 1:
        ordered = np.sort(np.ascontiguousarray(flat[1:].T), axis=1)
        count, rows = (~np.isnan(ordered)).sum(axis=1), np.arange(len(ordered))
        # The k-th of n ordered draws cuts off k / (n + 1) on average.
        rank = np.clip(np.outer(TAILS, count + 1) - 1, 0, np.maximum(count - 1, 0))
        below, above = ordered[rows, np.floor(rank).astype(int)], ordered[rows, np.ceil(rank).astype(int)]
        limits = np.where(np.isnan(flat[0]), np.nan, below + (above - below) * (rank % 1))
    return {name: flat[0].copy(), f"{name}_lo": limits[0], f"{name}_hi": limits[1]}


def with_wider_interval(
    name: str, draws: Float[np.ndarray, "draw *rest"], low: float = -np.inf, high: float = np.inf
) -> dict[str, Float[np.ndarray, " row"]]:
    """The same, within `low` and `high`, for a smoothed series whose last draw has half the smoothing.

    Replicates share the bias of smoothing, and so cannot show it. The gap between the two smooths does, and
    the interval grows by that gap on the side where it lies.
    """
    columns = with_interval(name, draws[:-1])
    correction = np.nan_to_num(draws[-1] - draws[0]).ravel()
    columns[f"{name}_lo"] += np.minimum(correction, 0)
    columns[f"{name}_hi"] += np.maximum(correction, 0)
    return {column: values.clip(low, high) for column, values in columns.items()}
