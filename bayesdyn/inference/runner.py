"""Runs independent parts of a job on threads or on a Dask cluster, with a progress bar.

Every part draws its random numbers from a stream named by its place in the job, so a result does
not depend on where or when the parts run.
"""

import hashlib
import os
import pickle
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from rich import progress as bars
from rich.console import Console
from threadpoolctl import threadpool_limits

from bayesdyn import limits
from bayesdyn.inference.checkpoint import Checkpoint

Task = Callable[[Any, Any], Any]  # (what all parts share, this part's item) -> result

# Seconds. A task this short is mostly Python, and threads would only fight for its lock.
_BRIEF = 2e-3

_current = threading.local()
_unpickled: OrderedDict[str, Any] = OrderedDict()  # On a worker: shared objects, by digest.
_unpickling = threading.Lock()


def stream(seed: int, *place: int) -> np.random.Generator:
    """The random numbers of one place in a job."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))


def advance(fraction: float) -> None:
    """Called by a task to tell how far it is. Raises if the job has been stopped."""
    getattr(_current, "report", lambda fraction: None)(fraction)


@dataclass(frozen=True)
class Runner:
    progress: bool = False
    cores: int | None = None
    client: Any = None
    checkpoint: Checkpoint | None = None

    def __post_init__(self) -> None:
        if self.cores is not None:
            limits.count("cores", self.cores, 4096)

    def map(self, label: str, task: Task, shared: Any, items: Sequence[Any]) -> list[Any]:
        """`task(shared, item)` for each item. With a checkpoint, `label` names the parts."""
        names = [f"{label.lower().replace(' ', '-')}-{i}" for i in range(len(items))]
        results = [self.checkpoint.get(name) if self.checkpoint else None for name in names]
        pending = {i: item for i, item in enumerate(items) if results[i] is None}
        with _bar(label, [float(r is not None) for r in results], self.progress) as report:
            run = self._locally if self.client is None else self._on_cluster
            with closing(run(task, shared, pending, report)) as finished:
                for i, result in finished:
                    results[i] = result
                    if self.checkpoint:
                        self.checkpoint.put(names[i], result)
                    report(i, 1.0)
        return results

    def each(self, label: str, task: Task, shared: Any, items: Sequence[Any]) -> list[Any]:
        """Like `map`, for many small items: they go in batches."""
        runner, first = self, []
        if self.client is None and len(items) > 2:
            with threadpool_limits(1):
                first.append(task(shared, items[0]))  # It may have to build or compile.
                start = time.thread_time()
                first.append(task(shared, items[1]))
            if time.thread_time() - start < _BRIEF:
                runner = replace(self, cores=1)
        rest = items[len(first) :]
        size = -(-len(rest) // 40)
        batches = [(task, rest[at : at + size]) for at in range(0, len(rest), size)]
        return first + [x for batch in runner.map(label, _batch, shared, batches) for x in batch]

    def _locally(self, task: Task, shared: Any, items: dict[int, Any], report: Any) -> Any:
        if hasattr(_current, "report"):  # A job inside a part runs on that part's thread.
            outer = _current.report
            _current.report = lambda fraction: outer(0.0)
            try:
                yield from ((i, task(shared, item)) for i, item in items.items())
            finally:
                _current.report = outer
            return
        stopped = threading.Event()

        def run(i: int) -> tuple[int, Any]:
            def tell(fraction: float) -> None:
                if stopped.is_set():
                    raise CancelledError
                report(i, fraction)

            _current.report = tell
            return i, task(shared, items[i])

        cores = self.cores or getattr(os, "process_cpu_count", os.cpu_count)() or 1
        with threadpool_limits(1), ThreadPoolExecutor(cores) as pool:
            try:
                for future in as_completed([pool.submit(run, i) for i in items]):
                    yield future.result()
            finally:
                stopped.set()
                pool.shutdown(cancel_futures=True)

    def _on_cluster(self, task: Task, shared: Any, items: dict[int, Any], report: Any) -> Any:
        import cloudpickle
        import distributed

        payload = cloudpickle.dumps(shared)
        digest = hashlib.sha256(payload).hexdigest()
        # Submitted rather than scattered, so the scheduler can send it again if a worker dies.
        sent = self.client.submit(bytes, payload, key=f"bayesdyn-shared-{digest}")
        futures = {
            self.client.submit(_on_worker, task, digest, sent, _Boxed(item), pure=False): i
            for i, item in items.items()
        }
        try:
            for future in distributed.as_completed(futures, loop=self.client.loop):
                yield futures[future], future.result()
        finally:
            self.client.cancel(list(futures))


@dataclass
class _Boxed:
    """Keeps Dask from reading a tuple or a list as a task of its own."""

    item: Any


def _batch(shared: Any, batch: tuple[Task, Sequence[Any]]) -> list[Any]:
    task, items = batch
    results: list[Any] = []
    for item in items:
        advance(len(results) / len(items))
        results.append(task(shared, item))
    return results


def _on_worker(task: Task, digest: str, payload: bytes, boxed: _Boxed) -> Any:
    with _unpickling:
        if digest not in _unpickled:
            _unpickled[digest] = pickle.loads(payload)
            while len(_unpickled) > 2:
                _unpickled.popitem(last=False)
        shared = _unpickled[digest]
    _current.report = lambda fraction: None
    try:
        with threadpool_limits(1):
            return task(shared, boxed.item)
    finally:
        del _current.report


@contextmanager
def _bar(label: str, done: list[float], shown: bool) -> Iterator[Callable[[int, float], None]]:
    """Yields a function to report a part's progress. The bar appears once the work is slow."""
    if not shown:
        yield lambda i, fraction: None
        return
    display = bars.Progress(
        bars.TextColumn("{task.description:<24}"),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        redirect_stdout=False,
    )
    line = display.add_task(label, total=len(done))
    begun = time.monotonic()

    def report(i: int, fraction: float) -> None:
        done[i] = fraction
        display.update(line, completed=sum(done))
        if time.monotonic() - begun > 0.5:
            display.start()

    try:
        yield report
    finally:
        if display.live.is_started:
            display.stop()
