"""Runs chunks on the Dask cluster of joblib's backend. Imported only under that backend.

The model travels as a worker plugin. The scheduler hands plugins to workers that join or restart,
whereas scattered data dies with the last worker that holds it. Tasks go straight to the client:
joblib ignores `n_jobs` there, and waits for ever on a task that has killed its workers.
"""

import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import Any

from distributed import KilledWorker, WorkerPlugin, get_worker, rejoin, secede

_ATTEMPTS, _PAUSE = 6, 0.5  # at sending the model; seconds for the scheduler to drop a dead worker
_POLL = 1.0  # seconds between looks at the number of workers
_BACKLOG = 16  # tasks beyond what the workers can take, which make an adaptive cluster grow
_PATIENCE = 3  # times joblib's wait for the first worker: others must be missed, and then restart


class _Holder(WorkerPlugin):
    def __init__(self, value: Any) -> None:
        self.value = value


class _Ticket:
    """Stands for the value in a task, and looks it up on the worker."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __call__(self, *arguments: Any) -> Any:
        return get_worker().plugins[self.name].value(*arguments)


def in_a_task() -> bool:
    """Whether this thread is running a Dask task."""
    try:
        get_worker().get_current_task()
    except (ValueError, AttributeError, KeyError):
        return False
    return True


@contextmanager
def on_every_worker(client: Any, function: Any) -> Iterator[_Ticket]:
    """A small callable that runs the workers' own copies of `function`."""
    name = f"sklearn-lagp-{uuid.uuid4().hex}"
    try:
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                client.register_plugin(_Holder(function), name=name)
                break
            except OSError:  # a worker died, and the others may not have been reached
                if not attempts_left:
                    raise
                time.sleep(_PAUSE)
        yield _Ticket(name)
    finally:
        # The scheduler forgets the plugin before it tells the workers, so a failure here leaves
        # nothing behind. It must neither lose the results nor hide an earlier error.
        with suppress(Exception):
            client.unregister_worker_plugin(name)


def results(
    backend: Any, tasks: Iterator[Callable[[], Any]], most: int | None
) -> Generator[Any, None, None]:
    """Those of the tasks, as they finish. `most` may run at once; None is as many as can."""
    client, running = backend.client, set[Any]()
    patience = _PATIENCE * (backend.wait_for_workers_timeout or float("inf"))
    checked, staffed, threads = -_POLL, time.monotonic(), 0
    ended = threading.Event()  # Dask's own `wait` needs the client to be the default one
    with ExitStack() as stack:
        if in_a_task():  # waiting in one of the worker's own threads could leave it none
            secede()
            stack.callback(rejoin)
        stack.callback(_cancel, client, running)
        while True:
            if (now := time.monotonic()) > checked + _POLL:
                checked, threads = now, sum(client.nthreads().values())
                staffed = now if threads else staffed
            if now > staffed + patience:
                raise RuntimeError(
                    f"The Dask cluster has had no workers for {patience:g} s. See their logs, or "
                    "raise wait_for_workers_timeout in joblib.parallel_config."
                )
            for task in islice(tasks, max((most or 2 * threads + _BACKLOG) - len(running), 0)):
                key = f"predict-{uuid.uuid4().hex}"
                running.add(future := client.submit(task, key=key, **backend.submit_kwargs))
                future.add_done_callback(lambda _: ended.set())
            if not running:
                return
            ended.wait(_POLL)
            ended.clear()
            for future in [each for each in running if each.done()]:
                running.remove(future)
                yield _result(future)


def _result(future: Any) -> Any:
    try:
        return future.result()
    except KilledWorker as error:
        raise RuntimeError(
            "A chunk of sites killed every Dask worker that ran it. See their logs: they may need "
            "more memory, or a search or inference of your own may have crashed."
        ) from error


def _cancel(client: Any, futures: set[Any]) -> None:
    if futures:
        with suppress(Exception):
            client.cancel(list(futures))
