"""A reparameterisation of a survey's effects, in which the ridge of a large sample's likelihood is straight.

On the logarithmic scale of the effects that ridge curves, and a chain sticks at its ends. The remedy is
that of `mixture.coordinates`: each odds and the overdispersion is a softplus, linear beyond its `scale`.
"""

from functools import reduce
from typing import Any

from fertjax.mixture.pooling.links import SPLIT, Links

Block = Any
"""A NumPy or JAX array, as `xp` says, with a row for each of a survey's parameters."""


def logs_of(links: Links, effects: Block, xp: Any) -> Block:
    """The logarithms of the odds at each target and of the family's parameters, with theta inverted."""
    odds, family = links.model_logs(effects, xp)
    return xp.stack([*odds, *(_sign(name) * log for name, log in zip(links.family, family, strict=True))])


def effects_of(links: Links, logs: Block, xp: Any) -> Block:
    """The inverse of `logs_of`. The Jacobian of either is constant."""
    first = len(links.targets)
    by_block = {name: [_sign(name) * logs[d]] for d, name in enumerate(links.family, first)}
    by_block["q0"] = [logs[0]]
    if stopping := [logs[d] for d, k in enumerate(links.targets) if k]:
        by_block["q_ps"] = [xp.log(reduce(xp.add, map(xp.exp, stopping)))]
        rows = links.contrasts.T.tolist()
        by_block[SPLIT] = [sum(c * log for c, log in zip(row, stopping, strict=True) if c) for row in rows]
    return xp.stack([effect for block in dict.fromkeys(links.effect_blocks) for effect in by_block[block]])


def to_coordinates(logs: Block, log_scale: Block, xp: Any) -> tuple[Block, Block]:
    """The softplus coordinates, and the logarithm of the derivative of each log by its coordinate."""
    softplus = xp.exp(logs - log_scale)
    log_slope = xp.log(-xp.expm1(-softplus))
    return softplus + log_slope, log_slope - (logs - log_scale)


def from_coordinates(coordinates: Block, log_scale: Block, xp: Any) -> tuple[Block, Block]:
    """The inverse of `to_coordinates`, with the same derivative."""
    softplus = xp.maximum(coordinates, 0) + xp.log1p(xp.exp(-xp.abs(coordinates)))
    log = xp.log(softplus)
    return log + log_scale, coordinates - softplus - log


def _sign(name: str) -> int:
    return -1 if name == "theta" else 1
