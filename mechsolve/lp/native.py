"""Run a solver's native code apart from the caller's own solves, and within reach of Ctrl-C."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Result = TypeVar("Result")

_GRACE = 2.0  # seconds: a solver that is still setting up sees the request only at its first iteration


def on_own_thread(work: Callable[[], Result], stop: threading.Event | None = None) -> Result:
    """Run `work` on a new thread, and wait for it.

    HiGHS keeps one scheduler for each thread, fixed by the first run there, and refuses a later run that
    asks for another number of threads. On a new thread we neither meet the caller's nor leave ours behind.

    Ctrl-C sets `stop`, which the work should watch. Work that cannot watch is left to end first.
    """
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:  # a panic in Rust is no Exception
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="mechsolve-solver", daemon=True)
    try:
        thread.start()
        while not wait([outcome], 0.1).done:  # on Windows an endless wait is deaf to Ctrl-C
            pass
    except BaseException:
        if stop is not None:
            stop.set()
        if thread.is_alive():
            thread.join(None if stop is None else _GRACE)
        raise
    thread.join()
    return outcome.result()
