"""Holds BLAS to one thread, so that `n_jobs` bounds all threads and rounding does not vary."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

# The limit is process-wide, and threadpoolctl lets only the thread that set it lift it. So one
# thread at a time owns it; were each to set and restore it, the last could leave it on for good.
_owner = threading.Lock()


@cache
def _libraries() -> list[LibController]:
    # Finding them takes longer than predicting a site, and `limit` a good part of that.
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    if not _owner.acquire(blocking=False):
        yield
        return
    changed = []
    try:
        for library in _libraries():
            if (threads := library.get_num_threads()) not in (1, None):
                changed.append((library, threads))
                library.set_num_threads(1)
        yield
    finally:
        for library, threads in changed:
            library.set_num_threads(threads)
        _owner.release()
