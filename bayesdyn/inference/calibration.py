"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman 2018)."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesdyn.errors import Error, SolverError
from bayesdyn.inference import checks, labels, sampling
from bayesdyn.inference.checkpoint import Part
from bayesdyn.inference.noted import noted
from bayesdyn.inference.options import Policy
from bayesdyn.inference.runner import Runner, advance, stream
from bayesdyn.inference.space import Draws

if TYPE_CHECKING:
    from bayesdyn.inference.model import Model

DRAWS = 99  # The truth's rank among them takes 100 values, of which 90 lie in the 90% band.
_LEVEL = 0.01  # The chance that a correct model fails.


@dataclass(frozen=True)
class Design:
    policies: list[Policy]
    draws: int | None
    tune: int | None
    chains: int
    seed: int


@dataclass(frozen=True, repr=False)
class Calibration:
    """`ranks` has a row per replication and a column per quantity, from 0 to 99."""

    ranks: pd.DataFrame
    kinds: pd.Series  # Of each quantity: "parameter", "counterfactual" or "likelihood".
    notes: list[str]

    def __repr__(self) -> str:
        return self.summary().to_string()

    def summary(self) -> pd.DataFrame:
        """By quantity: how often the 90% band held the truth, and a test of uniform ranks."""
        verdict = "Calibration passed." if self.passed else "Calibration FAILED."
        return noted(self._table(), [verdict, *self.notes])

    def coverage(self) -> pd.DataFrame:
        """By kind of quantity: the mean coverage of 90% bands, and its Monte Carlo error."""
        shares = self._covered().T.groupby(self.kinds, sort=False).mean().T
        return pd.DataFrame({"coverage": shares.mean(), "mc_error": shares.sem()})

    @property
    def passed(self) -> bool:
        """False if any quantity's ranks are not uniform, allowing for the number of quantities."""
        p_values = self._table()["p_value"]
        return bool(p_values.min() >= _LEVEL / len(p_values))

    def plot(self) -> Any:
        """A matplotlib figure of each quantity's ranks against the uniform."""
        from bayesdyn.report import plots

        return plots.ranks(self.ranks, DRAWS)

    def _covered(self) -> pd.DataFrame:
        return ((self.ranks >= 5) & (self.ranks < 95)).astype(float).where(self.ranks.notna())

    def _table(self) -> pd.DataFrame:
        covered = self._covered()
        share, count = covered.mean(), covered.count()
        table = pd.DataFrame({"kind": self.kinds, "replications": count, "coverage": share})
        table["mc_error"] = np.sqrt(0.9 * 0.1 / count)
        # The first test sees bias, and the second sees bands of the wrong width.
        table["p_value"] = [
            min(
                1.0,
                2 * stats.kstest((ranks.dropna() + 0.5) / (DRAWS + 1), "uniform").pvalue,
                2 * stats.binomtest(int(covered[name].sum()), int(count[name]), 0.9).pvalue,
            )
            for name, ranks in self.ranks.items()
        ]
        return table.rename_axis("quantity")


def calibrate(model: "Model", design: Design, replications: int, runner: Runner) -> Calibration:
    items = [(design, index) for index in range(replications)]
    parts = runner.map("Calibrating", _replicate, model, items)
    done = {i: part for i, part in enumerate(parts) if "error" not in part}
    errors = Counter(str(part["error"]) for part in parts if "error" in part)
    if not done:
        raise SolverError(f"No replication could be fitted. {errors.most_common(1)[0][0]}")
    rows = {i: dict(zip(p["names"].tolist(), p["ranks"], strict=True)) for i, p in done.items()}
    kinds: dict[str, str] = {}
    for part in done.values():
        kinds |= dict(zip(part["names"].tolist(), part["kinds"].tolist(), strict=True))
    notes = []
    if unconverged := sum(not part["converged"] for part in done.values()):
        notes.append(f"{unconverged} of {len(done)} fits did not converge; their ranks are kept.")
    if errors:
        notes.append(
            f"{errors.total()} of {replications} replications could not be simulated or fitted, "
            f"and are left out. Tighter priors may help. {errors.most_common(1)[0][0]}"
        )
    ranks = pd.DataFrame.from_dict(rows, orient="index").rename_axis("replication")
    return Calibration(ranks, pd.Series(kinds, name="kind")[ranks.columns], notes)


def _replicate(model: "Model", item: tuple[Design, int]) -> Part:
    design, index = item
    rng = stream(design.seed, index)
    try:
        truth = model.prior_draws(1, rng)
        other = model.with_tables(model.replicate(model.draw_values(truth, 0), rng))
        tuning = sampling.plan(other, design.draws, design.tune, design.chains, None)
        sample = sampling.sample(other, tuning, design.chains, int(rng.integers(2**62)), Runner())
        kept = np.linspace(0, sample.statistics["diverging"].size - 1, DRAWS).astype(int)
        both = {
            name: np.concatenate([truth[name], x[kept]])
            for name, x in sample.draws.items()
            if name in truth and truth[name].shape[1:] == x.shape[1:]
        }
        parts = {
            "parameter": _parameters(other, both),
            **_quantities(other, design.policies, truth, sample.draws, kept),
        }
    except Error as error:
        return {"error": str(error)}
    table = pd.concat(parts, axis=1)
    table = table.loc[:, np.isfinite(table).all() & (table.max() > table.min())]
    true, drawn = table.to_numpy()[0], table.to_numpy()[1:]
    return {
        "kinds": np.array([kind for kind, _ in table.columns]),
        "names": np.array([name for _, name in table.columns]),
        "ranks": (drawn < true).sum(axis=0) + rng.integers((drawn == true).sum(axis=0) + 1),
        "converged": not sample.problems,
    }


def _parameters(model: "Model", draws: Draws) -> pd.DataFrame:
    """Each draw's classes are sorted, as are the truth's, so labels do not matter."""
    if model.classes > 1:
        draws = labels.permute(model, draws, np.argsort(labels.sort_keys(model, draws), axis=1))
    names = [k for k, p in model.parameters.items() if k in draws and p.prior and not p.latent]
    return checks.scalars(model, draws, names)


def _quantities(
    model: "Model", policies: list[Policy], truth: Draws, draws: Draws, kept: np.ndarray
) -> dict[str, pd.DataFrame]:
    """The policies' changes and the log likelihood: at the truth, then at the kept draws."""
    if any(name not in truth or truth[name].shape[1:] != x.shape[1:] for name, x in draws.items()):
        return {}  # The simulated data gave the model other parameters.
    points = [model.draw_values(truth, 0), *(model.draw_values(draws, i) for i in kept)]
    changes = []
    for values in points if len(policies) > 1 else ():
        advance(0.9)
        baseline, *others = model.solve_policies(values, policies, 1, False)
        changes.append(
            {
                f"{policy.name}: {name}": value - baseline.values[name]
                for policy, outcomes in zip(policies[1:], others, strict=True)
                for name, value in outcomes.values.items()
            }
        )
    result = {"counterfactual": pd.DataFrame(changes, index=range(len(points)))}
    if model.units is not None:
        totals = [model.evaluator.total(values) for values in points]
        result["likelihood"] = pd.DataFrame({"log_likelihood": totals})
    return result
