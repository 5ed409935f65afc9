"""What the benchmarks share: timing, and the way a comparison is printed."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

REAL_DATA = Path(os.environ.get("BAYESDYN_DATA", Path(__file__).parents[2] / "shared" / "data"))


def real_data(name: str) -> Path:
    """The path of a real data file. Ends the benchmark where it is absent."""
    if not (REAL_DATA / name).exists():
        sys.exit(f"The real data file {name} is absent; set BAYESDYN_DATA to its folder.")
    return REAL_DATA / name


def seconds(call: Callable[[], object], budget: float = 4.0) -> float:
    """CPU seconds per call on one thread: the best of the batches that fit in `budget` seconds.

    The first call, which may compile, only sizes the batches.
    """

    def batch(calls: int) -> float:
        start = time.process_time()
        for _ in range(calls):
            call()
        return (time.process_time() - start) / calls

    with threadpool_limits(1):
        batch(1)
        times = [batch(1)]
        calls = max(1, int(budget / 10 / max(times[0], 1e-6)))
        spent = times[0]
        while spent < budget:
            times.append(batch(calls))
            spent += times[-1] * calls
    return min(times)


def in_turn(*calls: Callable[[], object]) -> list[float]:
    """`seconds` for each call. They take turns, so that a slow spell of the machine hits all."""
    rounds = [[seconds(call, 0.2) for call in calls] for _ in range(20)]
    return [min(times) for times in zip(*rounds, strict=True)]


def duration(value: float) -> str:
    """Seconds, in a readable unit."""
    for size, unit in ((3600.0, "h"), (1.0, "s"), (1e-3, "ms")):
        if value >= size:
            return f"{value / size:.3g} {unit}"
    return f"{value * 1e6:.3g} µs"


def compare(what: str, ours: float, baseline: str, theirs: float) -> None:
    """Print two times and their ratio."""
    print(
        f"{what}: {duration(ours)}; {baseline}: {duration(theirs)}; ratio {theirs / ours:,.1f}",
        flush=True,
    )
