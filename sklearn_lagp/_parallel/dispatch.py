"""Splits sites into chunks, runs them, and gathers the results in the sites' order."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import joblib
import numpy as np
from joblib.parallel import get_active_backend
from numpy.typing import NDArray
from tqdm import tqdm

from .._engine import running_on
from .._types import Floats, Ints
from .blas import one_blas_thread
from .team import team_of, thread_map

Record = TypeVar("Record")  # a dataclass whose fields are None or have a row for each site
Work = Callable[..., Any]
_Done = tuple[Ints, Any, float]  # the sites' positions, their record, and the seconds taken

FIRST_CHUNK = 8  # sites; one vector's worth
LARGEST_CHUNK = 8192  # bounds a worker's memory
_SECONDS = 0.15  # a chunk's aim: short enough for Ctrl-C, long enough to hide the overhead
_CLUSTER_SECONDS = 1.0  # a scheduler takes about a millisecond over each task
# A GPU needs hundreds of sites to be busy, and serves the chunks of all the threads in turn.
_GPU_CHUNKS, _GPU_SECONDS = (512, 32768), 0.5
_BLOCK = 1 << 20  # sites sorted at a time


def _run(work: Work, positions: Ints, arrays: list[NDArray[Any]]) -> _Done:
    start = time.perf_counter()
    with one_blas_thread():
        return positions, work(*arrays), time.perf_counter() - start


def _on_device(device: str, work: Callable[..., Record], *arrays: NDArray[Any]) -> Record:
    with running_on(device):
        return work(*arrays)


class _Chunks:
    """Cuts chunks, sized by how fast earlier ones ran. No result depends on the cuts."""

    def __init__(
        self, arrays: Sequence[NDArray[Any]], feeders: int, workers: int, seconds: float = _SECONDS
    ) -> None:
        """`feeders` counts the threads that may sort the sites for a GPU, and is 0 for a CPU."""
        self.arrays, self.feeders, self.workers = arrays, feeders, workers
        self.seconds = max(seconds, _GPU_SECONDS if feeders else 0)
        self.least, self.most = _GPU_CHUNKS if feeders else (FIRST_CHUNK, LARGEST_CHUNK)
        self.size = self.least

    def record(self, sites: int, seconds: float) -> None:
        size = int(sites * self.seconds / max(seconds, 1e-6))
        self.size = min(size, self.most)

    def cut(self, locate: Callable[[Floats], Ints]) -> Iterator[tuple[Ints, list[NDArray[Any]]]]:
        X = self.arrays[0]
        left = len(X)
        for first in range(0, len(X), _BLOCK):
            block = X[first : first + _BLOCK]
            parts = np.split(block, range(LARGEST_CHUNK, len(block), LARGEST_CHUNK))
            with team_of(self.feeders or 1):
                leaves = np.concatenate(thread_map(locate, parts))
            order = first + np.argsort(leaves)  # near sites together, to share the cache
            # Chunks that run at once come from different regions, lest both solve the same patches.
            regions = deque(np.array_split(order, min(self.workers, -(-len(order) // self.least))))
            while regions:
                size = min(self.size, left // self.workers)
                size = max(self.least, size - size % FIRST_CHUNK)
                positions, rest = np.split(regions.popleft(), [size])
                if len(rest):
                    regions.append(rest)
                left -= len(positions)
                yield positions, [array[positions] for array in self.arrays]


@dataclass
class Dispatcher:
    """Runs work on threads, or on the backend that `joblib.parallel_config` names."""

    n_jobs: int | None = None
    verbose: int = 0
    local: bool = False  # stay on the threads of `team_of`, whatever the configuration
    device: str = "cpu"

    @contextmanager
    def team(self) -> Iterator[None]:
        """For work that stays in this process: on its device, and with `threads` to share it."""
        with one_blas_thread(), running_on(self.device), team_of(self.threads):
            yield

    def map(
        self,
        work: Callable[..., Record],
        arrays: Sequence[NDArray[Any]],
        locate: Callable[[Floats], Ints],
        few: int = 0,
    ) -> Record:
        """``work(*arrays)``, computed chunk by chunk along the first axis.

        The sites come first, and `locate` gives the order in which to take them. BLAS is held to
        one thread only if they are split, which up to `few` are not worth.
        """
        count, work = len(arrays[0]), partial(_on_device, self.device, work)
        if not (self.verbose or count > max(few, FIRST_CHUNK)):
            return work(*arrays)
        with one_blas_thread(), ExitStack() as stack:
            progress = stack.enter_context(tqdm(total=count, unit="site")) if self.verbose else None
            chunks, finished = self._start(work, arrays, locate, stack)
            gathered: dict[str, NDArray[Any]] = {}
            for positions, record, seconds in finished:
                chunks.record(len(positions), seconds)
                for name, values in vars(record).items():
                    if values is None:
                        continue
                    if name not in gathered:
                        gathered[name] = np.empty((count, *values.shape[1:]), values.dtype)
                    gathered[name][positions] = values
                if progress is not None:
                    progress.update(len(positions))
            whole: Record = replace(record, **gathered)
            return whole

    @property
    def threads(self) -> int:
        """How many of this process's own it may use."""
        n_jobs, cores = replace(self, local=True)._backend()[1], int(joblib.cpu_count())
        return min(n_jobs, cores) if n_jobs > 0 else max(cores + 1 + n_jobs, 1)

    def _start(
        self,
        work: Work,
        arrays: Sequence[NDArray[Any]],
        locate: Callable[[Floats], Ints],
        stack: ExitStack,
    ) -> tuple[_Chunks, Iterator[_Done]]:
        chunks_for = partial(_Chunks, arrays, 0 if self.device == "cpu" else self.threads)
        if self.local:
            return _on_threads(work, chunks_for(self.threads), locate)
        backend, n_jobs = self._backend()
        if n_jobs != 1 and hasattr(backend, "client"):
            workers = max(sum(backend.client.nthreads().values()), 1)  # it may be empty as yet
            return _on_cluster(
                backend, n_jobs, work, chunks_for(workers, _CLUSTER_SECONDS), locate, stack
            )
        workers = 1 if n_jobs == 1 else max(backend.effective_n_jobs(n_jobs), 1)
        chunks = chunks_for(workers)
        if workers == 1:
            return chunks, (_run(work, *chunk) for chunk in chunks.cut(locate))
        streams = backend.supports_return_generator
        if not streams:  # no timings come back until the end
            chunks.size = 1024
        parallel = joblib.Parallel(
            n_jobs,
            backend=backend,
            batch_size=1,
            return_as="generator_unordered" if streams else "list",
        )
        tasks = (joblib.delayed(partial(_run, work, *chunk))() for chunk in chunks.cut(locate))
        finished = parallel(tasks)
        if streams:
            stack.callback(finished.close)  # drops the queued tasks if gathering ends early
        return chunks, finished

    def _backend(self) -> tuple[Any, int]:
        """Threads, unless the user has configured otherwise; and the number of jobs."""
        with joblib.parallel_config() as config:
            prefer = "processes" if config["prefer"] == "processes" else "threads"
        # Asked with a preference, joblib drops a configured n_jobs, so ask twice.
        backend, configured = get_active_backend(prefer=prefer)[0], get_active_backend()[1]
        if hasattr(backend, "client"):
            from .cluster import in_a_task

            # A task of a grid search already has its share of the cluster.
            configured = 1 if in_a_task() else configured or (1 if self.local else -1)
        return backend, self.n_jobs or configured or 1


def _on_threads(
    work: Work, chunks: _Chunks, locate: Callable[[Floats], Ints]
) -> tuple[_Chunks, Iterator[_Done]]:
    """Those of the team at work, if there is one."""

    def run(chunk: tuple[Ints, list[NDArray[Any]]]) -> _Done:
        done = _run(work, *chunk)
        chunks.record(len(done[0]), done[2])
        return done

    return chunks, iter(thread_map(run, chunks.cut(locate)))


def _on_cluster(
    backend: Any,
    n_jobs: int,
    work: Work,
    chunks: _Chunks,
    locate: Callable[[Floats], Ints],
    stack: ExitStack,
) -> tuple[_Chunks, Iterator[_Done]]:
    from .cluster import on_every_worker, results

    work = stack.enter_context(on_every_worker(backend.client, work))
    # Chunks go inside the callable: as scattered arguments, they would be lost with a worker.
    tasks = (partial(_run, work, *chunk) for chunk in chunks.cut(locate))
    return chunks, stack.enter_context(closing(results(backend, tasks, max(n_jobs, 0) or None)))
