"""The `fertjax` command: arguments in, files out."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from fertjax.runtime.errors import InputError
from fertjax.runtime.signals import owning_process

DONE, FAILED, INTERRUPTED, PIPE_CLOSED = 0, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. Without `argv` it is the program, and takes its signals."""
    if argv is not None:
        return _run(argv)
    _restart_in_utf8()
    # At exit, Python would search all of JAX and pandas for garbage, which takes half a second.
    atexit.register(gc.freeze)
    # It would also do so again and again while they are imported, and while figures are drawn.
    gc.set_threshold(50_000)
    with owning_process():
        return _run(sys.argv[1:])


def _run(argv: Sequence[str]) -> int:
    # Only now, so that an early Ctrl-C ends as cleanly as a late one.
    from fertjax.cli.parser import build_parser
    from fertjax.cli.streams import messages_on_stderr

    arguments = build_parser().parse_args(argv)
    with messages_on_stderr(arguments.quiet, arguments.verbose):
        try:
            arguments.run(arguments)
        except InputError as error:
            print(f"fertjax: error: {error}", file=sys.stderr)
            return FAILED
        except MemoryError:
            print("fertjax: error: there is not enough memory; try fewer inputs at once", file=sys.stderr)
            return FAILED
        except KeyboardInterrupt:
            print("fertjax: interrupted", file=sys.stderr)
            return INTERRUPTED
        except BrokenPipeError:
            return PIPE_CLOSED  # The reader, such as `head`, has had enough, and wants no message.
    return DONE


def _restart_in_utf8() -> None:
    """Under a C locale with Python's UTF-8 mode off, an argument such as Thiès would match no label."""
    is_ascii_only = sys.getfilesystemencoding() == "ascii" and "utf8" not in sys._xoptions
    # Another program that calls `main` must not be run twice.
    is_ours = "fertjax" in Path(sys.argv[0]).parts[-2:]
    if is_ascii_only and is_ours and not all(map(str.isascii, sys.argv)):
        os.execv(sys.executable, [sys.executable, "-Xutf8", *sys.orig_argv[1:]])
