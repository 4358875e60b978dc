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


def serve() -> None:
    """Answer calls until the parent has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not pass for an answer.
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
