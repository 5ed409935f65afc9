"""`make bench`: every study at its paper's size, as tables. Name studies to run only those."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from typing import Any

from bayesdyn import registry
from bayesdyn.errors import check_names
from benchmarks import machine, peer
from benchmarks.measure import duration


def run(name: str, job: str) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.study", name, job]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


def measure(name: str) -> dict[str, Any]:
    print(f"Measuring {name}", file=sys.stderr, flush=True)
    run(name, "1")  # Fills the caches, so that what follows is a second run.
    return run(name, "fit") | {"small": run(name, "1"), "large": run(name, "10")}


def table(header: str, rows: Iterable[Sequence[object]]) -> None:
    columns = header.split(", ")
    lines = [columns, ["---"] * len(columns), *rows]
    print(*(f"| {' | '.join(map(str, line))} |" for line in lines), "", sep="\n", flush=True)


def number(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def headline(name: str, m: dict[str, Any]) -> list[str]:
    """The baselines are timed on one core, and credited with all of them."""
    cores, gradients = os.cpu_count() or 1, m["gradients"] / m["ess"]
    plain = m["baseline_gradients"] * m["baseline_gradient"] / cores
    return [
        name,
        duration(m["fit"]) + ("" if m["converged"] else ", NOT CONVERGED"),
        f"{duration(m['gradient'])} ({number(m['baseline_gradient'] / m['gradient'])}×)",
        f"{number(gradients)} ({number(m['baseline_gradients'] / gradients)}×)",
        f"{number(m['ess'] / m['fit'])} ({number(plain * m['ess'] / m['fit'])}×)",
        f"{number(1 / m['draw'])} ({number(m['baseline_draw'] / cores / m['draw'])}×)",
        f"{m['memory']:,.0f} MiB ({m['memory'] / m['bare_memory']:.1f}×)",
    ]


def scaling(name: str, m: dict[str, Any]) -> list[str]:
    return [
        name,
        f"{m['sampling_on_two']:.2f}",
        f"{m['solving_on_two']:.2f}",
        *(f"{m['large'][key] / m['small'][key]:.1f}" for key in ("gradient", "memory")),
        f"{m['wait']:.1f} s",
        m["compiled"],
    ]


def help_time() -> float:
    start = time.perf_counter()
    subprocess.check_output([sys.executable, "-m", "bayesdyn", "--help"])
    return time.perf_counter() - start


def main(names: list[str]) -> None:
    check_names("study", names, registry.names())
    results = {name: measure(name) for name in names}
    table(
        "Study, Fit, Gradient, Gradients per effective draw, Effective draws a second, "
        "Counterfactual draws a second, Peak memory",
        (headline(*item) for item in results.items()),
    )
    table(
        "Study, Parameters, Baseline, Experiment",
        ([k, m["parameters"], m["baseline"], f"`{m['policy']}`"] for k, m in results.items()),
    )
    peak = machine.peak()
    table(
        f"Study, Kernel, Call, GFLOP/s, Share of the peak of {peak / 1e9:.0f}, Vectorised",
        (
            [name, f"`{what}`", duration(t), number(rate / 1e9), f"{rate / peak:.0%}", f"{v:.0%}"]
            for name, m in results.items()
            for what, t, rate, v in m["kernels"]
        ),
    )
    table(
        "Study, Two cores: sampling, Two cores: counterfactuals, Tenfold data: gradient, "
        "Tenfold data: memory, Building the posterior, Kernels compiled again",
        (scaling(*item) for item in results.items()),
    )
    print(f"bayesdyn --help: {duration(min(help_time() for _ in range(3)))}\n", flush=True)
    if "bus" in names:
        peer.main()


if __name__ == "__main__":
    main(sys.argv[1:] or registry.names())
