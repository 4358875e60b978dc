"""The one door through which every public function runs, from Python and from the command line."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from fertjax.runtime.confinement import shared_parser
from fertjax.runtime.destination import Folder, check_destination
from fertjax.runtime.errors import DISK_IS_FULL, InputError
from fertjax.runtime.forks import refuse_after_fork
from fertjax.runtime.progress import progress_shown
from fertjax.runtime.signals import stoppable

P = ParamSpec("P")
R = TypeVar("R")


def command(
    *inputs: str, uses_jax: bool = True, searches_folders: bool = True
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function safe to stop, and check its folder `out` before it starts.

    `inputs` name its arguments that can be files to read, and `searches_folders` says that it reads every
    table in a folder that it is given. A function that takes `out` has its files listed under its own name in
    `contents.OUTPUTS`. Its argument `progress` holds for all the work within it.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature = inspect.signature(function)

        @wraps(function)
        def guarded(*args: P.args, **kwargs: P.kwargs) -> R:
            call = signature.bind(*args, **kwargs)
            with stoppable(), shared_parser(), progress_shown(call.arguments.get("progress", True)):
                if uses_jax:
                    refuse_after_fork()
                if (out := call.arguments.get("out")) is not None:
                    given = [name for name in inputs if name in call.arguments]
                    for name in given:
                        if isinstance(call.arguments[name], Iterator):  # Such as Path.glob gives.
                            call.arguments[name] = list(call.arguments[name])
                    paths = [path for name in given for path in _paths_in(call.arguments[name])]
                    if not searches_folders:
                        paths = list(filter(os.path.isfile, map(os.path.expanduser, paths)))
                    check_destination(out, function.__name__, paths)
                try:
                    return function(*call.args, **call.kwargs)
                except OSError as error:
                    if error.errno not in DISK_IS_FULL:
                        raise
                    raise InputError(f"{error.filename or 'a file'}: {error.strerror}") from error

        return guarded

    return decorate


def _paths_in(argument: Any) -> list[Folder]:
    several = argument.values() if isinstance(argument, Mapping) else argument
    items = several if isinstance(argument, Mapping | list | tuple | set) else [argument]
    return [item for item in items if isinstance(item, str | os.PathLike)]
