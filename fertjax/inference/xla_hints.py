"""Hints to XLA's CPU compiler. They change the speed and never the result."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from importlib.metadata import version
from typing import Any, TypeVar, cast

import jax

from fertjax.inference.lockstep import is_in_tile
from fertjax.inference.target import Target

F = TypeVar("F", bound=Callable[..., Any])

# The hints are no stable interface, and XLA aborts on a kernel that it cannot emit. Such kernels hold code
# of BlackJAX and optax too, so each library must be a release on which the tests have passed.
TESTED_RELEASES = {"jax": ("0.10.", "0.12."), "blackjax": ("1.7.",), "optax": ("0.2.9.",)}


def are_tested(versions: Mapping[str, str]) -> bool:
    """Whether the hints may be given to these releases of the libraries."""
    return all(f"{versions[name]}.".startswith(tested) for name, tested in TESTED_RELEASES.items())


KNOWN_RELEASE = are_tested({name: version(name) for name in TESTED_RELEASES})

_wanted = ContextVar("hints", default=False)


@contextmanager
def hints(wanted: bool) -> Iterator[None]:
    """While tracing for a CPU."""
    token = _wanted.set(wanted and KNOWN_RELEASE)
    try:
        yield
    finally:
        _wanted.reset(token)


def makes_whole_kernels() -> bool:
    """Whether `as_one_kernel` does so in the program that is being traced. In a tile it cannot."""
    return _wanted.get() and not is_in_tile()


def cpu_options(one_kernel: bool, is_tile: bool, compile_quickly: bool) -> dict[str, Any] | None:
    """Unbatched, our own threads fill the cores, so XLA should not split a kernel.

    XLA hands large sums and products to a library, which it cannot call from a density in `one_kernel`.
    """
    if not KNOWN_RELEASE:
        return None
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if not is_tile:
        options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner" + (
            ",dot-library-rewriter" if one_kernel else ""
        )
    # The older emitters compile in half the time, and their code is up to a fifth slower.
    if compile_quickly and jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def no_inline(function: F) -> F:
    """Compute a result once. Fused into its consumers, it would be compiled and computed for each of them."""
    return _tagged(function, whole=False)


def as_one_kernel(function: F) -> F:
    """Compile a run of tiny operations whole, instead of compiling and scheduling each one."""
    return _tagged(function, whole=True)


def may_be_one_kernel(target: Target) -> bool:
    """XLA cannot put every operation into one kernel, and a user's function may hold any."""
    return target.portable and KNOWN_RELEASE


def _tagged(function: F, whole: bool) -> F:
    jitted = jax.jit(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if not _wanted.get():
            return function(*arguments)
        from jax.experimental.xla_metadata import set_xla_metadata

        tags = {"xla_cpu_small_call": "true"} if whole and makes_whole_kernels() else {}
        return set_xla_metadata(jitted(*arguments), inlineable="false", **tags)

    return cast(F, call)
