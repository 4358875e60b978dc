"""The scales on which parameters are pooled.

A survey's *effects* are log(q0 / rest), log(q_ps / rest), the logarithm of each of the family's
parameters, and orthonormal contrasts of the log split among targets, which favour no target.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import compress
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fertjax.inference.arrays import AnyArray, namespace
from fertjax.inference.custom.constraints import helmert_contrasts

SPLIT = "targets"
SHARES = ("q0", "q_ps")


@dataclass(frozen=True)
class Links:
    """The order of the effects: those of the `pooled` blocks come first. `posterior.nc` stores the fields."""

    family: tuple[str, ...]
    targets: tuple[int, ...]
    pooled: tuple[str, ...]

    @property
    def stops(self) -> tuple[int, ...]:
        return tuple(k for k in self.targets if k)

    @property
    def blocks(self) -> tuple[str, ...]:
        """All that could be pooled."""
        shares = compress(SHARES, (0 in self.targets, len(self.stops) > 0))
        return (*shares, *self.family, SPLIT) if len(self.stops) > 1 else (*shares, *self.family)

    @property
    def effect_blocks(self) -> tuple[str, ...]:
        """The block of each effect."""
        order = (*self.pooled, *(block for block in self.blocks if block not in self.pooled))
        return tuple(block for block in order for _ in range(len(self.stops) - 1 if block == SPLIT else 1))

    @property
    def block_of(self) -> Int[np.ndarray, " pooled"]:
        """For each pooled effect, the place of its block in `pooled`."""
        return np.array([self.pooled.index(block) for block in self.effect_blocks if block in self.pooled])

    @property
    def contrasts(self) -> Float[np.ndarray, "target contrast"]:
        return helmert_contrasts(len(self.stops))

    @property
    def reported(self) -> tuple[tuple[str, ...], Float[np.ndarray, "parameter effect"]]:
        """The reported names, and the matrix that turns contrasts into centred log shares for them."""
        effect_blocks = np.array(self.effect_blocks[: len(self.block_of)])
        identity = np.eye(len(effect_blocks))
        rows: dict[str, np.ndarray] = {}
        for block in self.pooled:
            picks = identity[effect_blocks == block]
            if block == SPLIT:
                rows |= {f"q{k}": row for k, row in zip(self.stops, self.contrasts @ picks, strict=True)}
            else:
                rows[block] = picks[0]
        return tuple(rows), np.array(list(rows.values()))

    def logs(self, effects: Any, xp: Any = np) -> dict[str, Any]:
        """The logarithms of the two odds, of the family's parameters and of the split, in NumPy or JAX."""
        logs = {block: effects[d] for d, block in enumerate(self.effect_blocks) if block != SPLIT}
        if SPLIT in self.blocks:
            first = self.effect_blocks.index(SPLIT)
            rows = self.contrasts.tolist()
            centred = [sum(c * effects[first + d] for d, c in enumerate(row) if c) for row in rows]
            total = xp.log(reduce(xp.add, map(xp.exp, centred)))
            logs |= {f"q{k}": value - total for k, value in zip(self.stops, centred, strict=True)}
        return logs

    def model_logs(self, effects: Any, xp: Any) -> tuple[list[Any], list[Any]]:
        """The logarithms of the odds at each target, and of the family's parameters."""
        logs = self.logs(effects, xp)
        odds = [logs["q_ps"] + logs.get(f"q{k}", 0) if k else logs["q0"] for k in self.targets]
        return odds, [logs[name] for name in self.family]

    def named(self, effects: Float[AnyArray, "effect ..."]) -> dict[str, AnyArray]:
        """The paper's parameters."""
        xp = namespace(effects)
        values = {name: xp.exp(log) for name, log in self.logs(effects, xp).items()}
        total_odds = 1 + sum(values.get(name, 0) for name in SHARES)
        return {name: value / total_odds if name in SHARES else value for name, value in values.items()}

    def effects(self, named: Mapping[str, np.ndarray]) -> Float[np.ndarray, "effect ..."]:
        """The inverse of `named`."""
        rest = 1 - sum(named.get(name, 0) for name in SHARES)
        logs = {name: np.log(value / rest if name in SHARES else value) for name, value in named.items()}
        by_block = {name: [log] for name, log in logs.items()}
        if SPLIT in self.blocks:
            log_split = [logs[f"q{k}"] for k in self.stops]
            by_block[SPLIT] = list(np.tensordot(self.contrasts.T, log_split, axes=1))
        return np.array([effect for block in dict.fromkeys(self.effect_blocks) for effect in by_block[block]])

    def vector(self, by_block: Mapping[str, Any]) -> Float[np.ndarray, "effect ..."]:
        """A value for each effect, from one for each block."""
        return np.array([by_block[block] for block in self.effect_blocks if block in by_block], dtype=float)
