"""Run independent tasks in this process, in local processes, or on a dask cluster."""

import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.context import SpawnContext, SpawnProcess
from typing import Any

from mechsolve.core.errors import InputError, SolverError

Task = tuple[Any, tuple]  # a label, and the function's arguments
Finished = tuple[Any, Any]  # the label, and the result or the exception that took its place

_CANCELLED = ("the cluster cancelled the task", "Check that its scheduler is up, and run again to resume.")


def run_tasks(function: Callable, tasks: Iterator[Task], jobs: int, scheduler: str | None) -> Iterator[Finished]:
    """Results as they finish. A task that fails, or kills its worker, costs only itself."""
    if scheduler is not None:
        with _cluster(scheduler) as executor:
            for task, outcome in _drain(executor, function, tasks, window=256):
                yield task[0], outcome
    elif jobs == 1:
        for label, arguments in tasks:
            try:
                outcome = function(*arguments)
            except Exception as error:
                outcome = error
            yield label, outcome
    else:
        while (first := next(tasks, None)) is not None:
            suspects = []
            with _processes(jobs) as executor:
                for task, outcome in _drain(executor, function, itertools.chain([first], tasks), 2 * jobs):
                    if isinstance(outcome, BrokenProcessPool):
                        suspects.append(task)
                    else:
                        yield task[0], outcome
            for suspect in suspects:  # one dead process fails every task in flight, so each gets a pool of its own
                with _processes(1) as executor:
                    yield from ((task[0], outcome) for task, outcome in _drain(executor, function, iter([suspect]), 1))


def _drain(executor: Executor, function: Callable, tasks: Iterator[Task], window: int) -> Iterator[tuple[Task, Any]]:
    """Keep `window` tasks in flight, until they run out or the pool breaks."""
    running: dict[Future, Task] = {}
    broken = False
    while True:
        while not broken and len(running) < window and (task := next(tasks, None)) is not None:
            try:
                running[executor.submit(function, *task[1])] = task
            except Exception as error:
                broken = isinstance(error, BrokenProcessPool)
                yield task, error
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            outcome = SolverError(*_CANCELLED) if future.cancelled() else future.exception() or future.result()
            broken = broken or isinstance(outcome, BrokenProcessPool)
            yield running.pop(future), outcome


class _Spawner(SpawnContext):
    """Remembers its processes, so that ending them spares any that the caller has started.

    It spawns because HiGHS keeps threads, which a forked process would inherit in a broken state.
    """

    def __init__(self) -> None:
        self.processes: list[SpawnProcess] = []

    def Process(self, *arguments: Any, **keywords: Any) -> SpawnProcess:  # type: ignore[override]
        self.processes.append(SpawnProcess(*arguments, **keywords))
        return self.processes[-1]


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    spawner = _Spawner()
    executor = ProcessPoolExecutor(jobs, spawner, initializer=_follow_parent)
    try:
        yield executor
    except BaseException:
        for process in spawner.processes:
            if process.is_alive():
                process.terminate()
        raise
    finally:
        executor.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError:
        raise InputError("a scheduler needs dask.distributed", "Install mechsolve with its `cluster` extra.") from None
    try:
        resolve_address(address)  # a half-built client would hang on a malformed one
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Start one with `dask scheduler`, and pass the address that it prints."
        raise InputError(f"no dask scheduler answers at {address} ({error})", remedy) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(f"the cluster at {address} has no workers", f"Start some: dask worker {address}") from None
        yield client.get_executor(pure=False)
