"""The program of a worker process: it answers the calls that `processes` sends it."""

import os
import pickle
import signal
import sys
import threading
import traceback
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

READY = b"the fertjax worker is ready\n"
"""Whatever comes before this, such as a site's greeting, is no answer."""


def serve() -> None:
    """Answer calls until the parent has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # pyarrow's own allocator reserves a gigabyte, which would count against a limit on memory.
    os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not pass for an answer.
    answers.write(READY)
    answers.flush()
    requests: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_receive, args=(requests,), daemon=True).start()
    while True:
        pickle.dump(_answer(requests.get()), answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


def _receive(requests: SimpleQueue[bytes]) -> None:
    """The pipe closes when the parent dies, by whatever signal, and that ends even a busy worker."""
    with suppress(Exception):
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    os._exit(0)


def _answer(request: bytes) -> tuple[Any, Exception | None]:
    try:
        function, arguments = pickle.loads(request)
        return function(*arguments), None
    except Exception as error:
        error.add_note(f"In the worker process:\n{traceback.format_exc()}")
        return None, error


if __name__ == "__main__":
    serve()
