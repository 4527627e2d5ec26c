"""Shares the many short loops of a fit among threads. No result depends on how many there are.

joblib takes about 10 ms to start and gather a batch, which is longer than most of these loops.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import TypeVar

from .blas import one_blas_thread

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_WAITING = 64  # room for threads that wait on nested calls; they are started only as needed
_FEWEST = 64  # sites in a part: fewer take less time than waking a thread


@dataclass(frozen=True)
class _Team:
    helpers: ThreadPoolExecutor
    size: int  # with the thread that asks
    free: threading.Semaphore  # counts the threads that may yet start work
    failures: list[BaseException] = field(default_factory=list)


_team: ContextVar[_Team | None] = ContextVar("team", default=None)


@contextmanager
def team_of(threads: int) -> Iterator[None]:
    """In this block, `thread_map` and `in_parts` use so many threads. Outside any, they use one."""
    helpers = ThreadPoolExecutor(_WAITING * threads)
    team = _Team(helpers, threads, threading.Semaphore(threads - 1))
    token = _team.set(team if threads > 1 else None)
    try:
        yield
    finally:
        _team.reset(token)
        team.free.release(_WAITING * threads)  # so that none is left waiting after an interruption
        # Queued helpers run, and stop at once: `wait` would never return for a cancelled one.
        helpers.shutdown()


def team_size() -> int:
    team = _team.get()
    return 1 if team is None else team.size


def thread_map(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """``[function(item) for item in items]``. Items are drawn as threads come free.

    Calls may nest, as the caller works too. After an error or Ctrl-C in one thread, the others
    stop at their next item.
    """
    team, rest = _team.get(), iter(items)
    first = [] if team is None else list(islice(rest, team.size))
    if team is None or len(first) < 2:
        return [function(item) for item in chain(first, rest)]
    results: dict[int, _Result] = {}
    numbered, lock = enumerate(chain(first, rest)), threading.Lock()

    def work() -> None:
        while not team.failures:
            with lock:
                taken = next(numbered, None)
            if taken is None:
                return
            results[taken[0]] = function(taken[1])

    def assist() -> None:
        try:
            with one_blas_thread():
                work()
        except BaseException as error:
            team.failures.append(error)
        finally:
            team.free.release()

    futures: list[Future[None]] = []
    try:
        while len(futures) < len(first) - 1 and team.free.acquire(blocking=False):
            futures.append(team.helpers.submit(copy_context().run, assist))
        work()
        if not all(future.done() for future in futures):
            team.free.release()  # while this thread waits, another may take its place
            wait(futures)
            team.free.acquire()
    except BaseException as error:
        team.failures.append(error)
        raise
    if team.failures:
        raise team.failures[0]
    return [results[i] for i in range(len(results))]


def in_parts(function: Callable[[slice], _Result], count: int) -> list[_Result]:
    """`function` of one slice of `count` sites for each thread."""
    parts = max(min(team_size(), count // _FEWEST), 1)
    return thread_map(
        function, [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]
    )
