"""Holds BLAS to one thread, so that `n_jobs` bounds all threads and rounding does not vary.

threadpoolctl does not see Apple's Accelerate, so there this does nothing, and only the user can
set the limit: VECLIB_MAXIMUM_THREADS=1, before Python starts.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

_Limits = list[tuple[LibController, int]]  # libraries, each with the threads that it had


class _Holders:
    """A process-wide limit is set by the first thread to need it, and lifted by the last."""

    def __init__(self) -> None:
        self.lock, self.count, self.changed = threading.Lock(), 0, _Limits()

    def after_fork(self) -> None:
        self.lock = threading.Lock()  # the thread that held it does not exist in the child


_holders = _Holders()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_holders.after_fork)


@cache
def _libraries() -> list[LibController]:
    # Finding them takes longer than predicting a site, and `limit` a good part of that.
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _is_per_thread(library: LibController) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


def _set(library: LibController, threads: int) -> None:
    """Without becoming threadpoolctl's controlling thread, where it has that notion.

    While one thread is that, it ignores all others: ours, and the user's own.
    """
    getattr(library, "_real_set_num_threads", library.set_num_threads)(threads)


def _restore(changed: _Limits) -> None:
    while changed:
        library, threads = changed.pop()
        if library.get_num_threads() == 1:  # otherwise the user has set another limit meanwhile
            _set(library, threads)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    own, counted = _Limits(), False
    try:
        with _holders.lock:
            _holders.count, counted = _holders.count + 1, True
            for library in _libraries():
                if (threads := library.get_num_threads()) not in (1, None):
                    (own if _is_per_thread(library) else _holders.changed).append(
                        (library, threads)
                    )
                    _set(library, 1)
        yield
    finally:
        with _holders.lock:
            _restore(own)
            _holders.count -= counted
            if not _holders.count:
                _restore(_holders.changed)
