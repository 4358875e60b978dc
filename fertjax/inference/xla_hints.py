"""Hints to XLA's CPU compiler. They change the speed and never the result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

import jax

F = TypeVar("F", bound=Callable[..., Any])

# The hints are no stable interface, and XLA aborts on a kernel that it cannot emit. So a release
# gets them only once the tests have passed on it.
KNOWN_RELEASE = jax.__version_info__[:2] in ((0, 10), (0, 12))

_wanted = ContextVar("hints", default=False)


@contextmanager
def hints(wanted: bool) -> Iterator[None]:
    """While tracing for a CPU, with no `vmap` outside the hinted functions."""
    token = _wanted.set(wanted and KNOWN_RELEASE)
    try:
        yield
    finally:
        _wanted.reset(token)


def no_inline(function: F) -> F:
    """Compute a result once. Fused into its consumers, it would be compiled and computed for each of them."""
    return _tagged(function, inlineable="false")


def as_one_kernel(function: F) -> F:
    """Compile a run of tiny operations whole, instead of compiling and scheduling each one."""
    return _tagged(function, inlineable="false", xla_cpu_small_call="true")


def _tagged(function: F, **tags: str) -> F:
    jitted = jax.jit(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if not _wanted.get():
            return function(*arguments)
        from jax.experimental.xla_metadata import set_xla_metadata

        return set_xla_metadata(jitted(*arguments), **tags)

    return cast(F, call)
