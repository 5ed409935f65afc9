"""Simulated inputs for the plots and the report."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesdyn.report.html import Report

MARKUP = '<img src=x onerror="document.title=1"><script>document.title=2</script>'
MATH = r"$\nonsense{ and $5"


def sample(seed=0, scale=1.0, chains=4, draws=500, plants=30, name="cost"):
    rng = np.random.default_rng(seed)
    shape = (chains, draws)
    return xr.Dataset(
        {
            "plant_effect": (("chain", "draw", "plant"), rng.normal(0, scale, (*shape, plants))),
            name: (("chain", "draw"), rng.lognormal(2, 0.1 * scale, shape)),
            "slope": (("chain", "draw", "latent_class"), rng.normal([1, 3], scale, (*shape, 2))),
        },
        {"plant": [f"p{i}" for i in range(plants)], "latent_class": [0, 1]},
    )


def effects(policies=("baseline", "subsidy", "tax"), outcomes=("spending", "violations")):
    rng = np.random.default_rng(1)
    index = pd.MultiIndex.from_product([policies, outcomes], names=["policy", "outcome"])
    change = rng.normal(size=len(index)) * (index.get_level_values(0) != "baseline")
    width = 0.4 * abs(change)
    columns = {"mean": 10 + change, "lower": 9 + change, "upper": 11 + change, "change": change}
    return pd.DataFrame(
        columns | {"change_lower": change - width, "change_upper": change + width}, index
    )


def paths(policies=("baseline", "subsidy", "tax"), sectors=("food", "paper")):
    rng = np.random.default_rng(2)
    steps = rng.normal(0, 0.3, (len(policies), 100, 20, len(sectors)))
    walks = (steps + 0.2 * np.arange(len(policies))[:, None, None, None]).cumsum(axis=2)
    dims = ("policy", "draw", "year", "sector")
    return xr.Dataset(
        {"output": (dims, walks), "total": (dims[:3], walks.sum(axis=-1))},
        {"policy": list(policies), "year": np.arange(2000, 2020), "sector": list(sectors)},
    )


def predictive(names=("mean_cost", "share_replaced", "longest_spell")):
    observed = np.resize([0.2, 1.5, -9.0], len(names))
    columns = {"observed": observed, "mean": 0.0, "lower": -1.0, "upper": 1.0, "p_value": 0.3}
    return pd.DataFrame(columns, pd.Index(names, name="statistic"))


def minimal(**changes):
    summary = pd.DataFrame({"mean": [7.4], "ess_bulk": [1800.0], "r_hat": [1.002]}, ["cost"])
    parts = {
        "title": "A simulated study",
        "facts": {"Units": "353"},
        "converged": True,
        "problems": [],
        "notes": [],
        "prob": 0.9,
        "summary": summary,
        "posterior": sample()[["cost"]],
    }
    return Report(**(parts | changes))


def labelled(label, converged=False):
    """A report with every part, and `label` wherever a user's text can stand."""
    policies = ("baseline", label)
    return minimal(
        title=label,
        facts={label: label},
        converged=converged,
        problems=[label],
        notes=[label],
        summary=pd.DataFrame({label: [label], "r_hat": [1.3], "ess_bulk": [12.0]}, [label]),
        posterior=sample(name=label)[[label]],
        prior=sample(1, 10, name=label),
        priors={label: label},
        sensitivity=pd.DataFrame({"shift": [0.9], "prior_driven": [True]}, [label]),
        predictive=predictive(("first", label)),
        prior_predictive=predictive((label,)),
        effects=effects(policies, (label,)),
        paths=paths(policies, (label,)).rename(year=f"{label} year"),
        tables={label: pd.DataFrame({f"{label} {i}": [label] for i in range(12)})},
    )
