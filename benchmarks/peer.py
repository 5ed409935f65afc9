"""Our whole posterior against econirl's point estimate, on the real bus data.

Each side is a script in a fresh process. econirl is installed in an environment of its own.
"""

import subprocess
import sys
import time
from pathlib import Path

from benchmarks.measure import compare, real_data

PEER = "econirl==0.1.1"
HOME = Path(__file__).parents[1] / "out" / "econirl"

_TIMED = """
import sys, time
import pandas as pd
{imports}
panel = pd.read_csv(sys.argv[1])
for _ in range(2):
    start = time.perf_counter()
    {fit}
    print(time.perf_counter() - start)
print({costs})
"""
OURS = _TIMED.format(
    imports="from bayesdyn.studies import bus",
    fit="fit = bus.Model(panel).fit(progress=False); assert fit.converged",
    costs="*(fit.draws[name].mean() for name in bus.PUBLISHED)",
)
THEIRS = _TIMED.format(
    imports="from econirl import NFXP, datasets",
    fit="fit = NFXP(n_states=90, discount=0.9999, utility=datasets.rust_bus_reward_spec(90))"
    '.fit(panel, state="state", action="replace", id="bus")',
    costs='fit.params_["replacement_cost"], 1000 * fit.params_["operating_cost"]',
)


def peer_python() -> Path:
    python = HOME / "bin" / "python"
    if not (HOME / PEER).exists():
        subprocess.run([sys.executable, "-m", "venv", HOME], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", PEER], check=True)
        (HOME / PEER).touch()
    return python


def run(python: str | Path, script: str) -> list[float]:
    """Seconds from launch to a first result, those of a second fit, and the two costs."""
    start = time.perf_counter()
    printed = subprocess.check_output([python, "-c", script, real_data("bus/rust_bus.csv")])
    whole = time.perf_counter() - start
    second, *costs = map(float, printed.split()[-3:])
    return [whole - second, second, *costs]


def main() -> None:
    run(sys.executable, OURS)  # Fills our disk caches.
    ours, theirs = run(sys.executable, OURS), run(peer_python(), THEIRS)
    compare("Posterior, from launch", ours[0], f"{PEER}, point estimate", theirs[0])
    compare("A second fit in that process", ours[1], PEER, theirs[1])
    print(
        "Costs: posterior means {:.2f}, {:.2f}; theirs {:.2f}, {:.2f}".format(
            *ours[2:], *theirs[2:]
        )
    )


if __name__ == "__main__":
    main()
