"""The chapter's specification tests, and their Bayesian counterparts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesdyn.studies.monitoring import classical
from bayesdyn.studies.monitoring.equations import Equation, conditioned, demean
from bayesdyn.studies.monitoring.published import MONTEVIDEO_TESTS
from bayesdyn.studies.monitoring.system import System

type Row = dict[str, Any]


def hausman(equation: Equation) -> Row:
    """The conditional logit against the plain one, on the slopes that they share."""
    row = {"question": f"Plant effects in {equation.name}'s inspections?"}
    inner = conditioned(equation, [])
    if not inner.columns:
        return row | {"note": "No regressor varies within the plants that inform the test."}
    plain, conditional = classical.plain_logit(equation), classical.chamberlain(inner)
    shared = plain.coefficients.index.get_indexer(list(inner.columns))
    scale = inner.x.std(axis=0)
    shift = scale * (conditional.coefficients - plain.coefficients.iloc[shared]).to_numpy()
    gap = np.outer(scale, scale) * (conditional.covariance - plain.covariance[shared][:, shared])
    statistic = shift @ np.linalg.lstsq(gap, shift)[0]
    notes = []
    if np.linalg.eigvalsh(gap).min() <= 0:
        notes.append("The variance gap is not positive definite, so the p-value is unreliable.")
    if any(name.startswith("past_") for name in inner.columns):
        notes.append("With past_ regressors this test rejects even without plant effects.")
    p_value = stats.chi2.sf(statistic, shift.size) if statistic >= 0 else np.nan
    return row | _result(statistic, [shift.size], p_value) | {"note": " ".join(notes)}


def _result(statistic: float, freedom: list[Any], p_value: float) -> Row:
    return {"statistic": statistic, "df": ", ".join(map(str, freedom)), "p_value": p_value}


def _chow(restricted: float, free: float, extra: int, rest: int) -> Row:
    if min(extra, rest) < 1:
        return {"note": "Too few plants or periods."}
    statistic = (restricted - free) / extra / (free / rest)
    return _result(statistic, [extra, rest], stats.f.sf(statistic, extra, rest))


def pollution_tests(equation: Equation) -> dict[str, Row]:
    """The tests on the residuals of least squares with plant dummies."""
    residuals = classical.within_regression(equation)[1]
    rows, slopes = equation.x.shape
    plants = np.unique(equation.plant).size
    pooled = demean(np.column_stack([equation.y[equation.used], equation.x]), np.zeros(rows, int))
    errors = pooled[:, 0] - pooled[:, 1:] @ np.linalg.lstsq(pooled[:, 1:], pooled[:, 0])[0]
    squares = np.nansum(residuals**2)
    tests = {
        "chow_plant_effects": _chow(errors @ errors, squares, plants - 1, rows - plants - slopes)
    }

    pairs, now, before = classical.adjacent(residuals)
    if pairs.any():
        # Means, not sums: a gap removes a difference but no residual.
        watson = ((now - before) ** 2).sum() / pairs.sum() / (squares / rows)
        note = f"Implies rho near {1 - watson / 2:.2f}."
        tests["durbin_watson"] = {"statistic": watson, "note": note}
        common = ((now - (now * before).sum() / (before**2).sum() * before) ** 2).sum()
        own = ((now - classical.plant_rhos(residuals) * before) ** 2).sum()
        paired = int(pairs.any(axis=0).sum())
        tests["chow_rho"] = _chow(common, own, paired - 1, int(pairs.sum()) - paired)

    groups = [column[np.isfinite(column)] for column in residuals.T]
    groups = [group for group in groups if group.size > 1]
    if len(groups) > 1:
        freedom = [len(groups) - 1, sum(map(len, groups)) - len(groups)]
        statistic, p_value = stats.bartlett(*groups)
        tests["bartlett"] = _result(statistic, freedom[:1], p_value)
        for name, center in (("levene", "mean"), ("brown_forsythe", "median")):
            statistic, p_value = stats.levene(*groups, center=center)
            tests[name] = _result(statistic, freedom, p_value)
    absent = {"note": "Too few plants or adjacent periods."}
    return {name: {"question": q} | tests.get(name, absent) for name, q in _QUESTIONS.items()}


_QUESTIONS = {
    "chow_plant_effects": "Plant effects in pollution?",
    "durbin_watson": "Serial correlation?",
    "chow_rho": "rho by plant?",
    **dict.fromkeys(("bartlett", "levene", "brown_forsythe"), "Variance by plant?"),
}


def counterparts(posterior: Mapping[str, np.ndarray], agencies: list[str]) -> dict[str, Row]:
    """For each test, the posterior probability that the feature is large enough to matter."""
    claims = {
        **{f"hausman_{agency}": (f"{agency}_effect_sd", 0.25) for agency in agencies},
        "chow_plant_effects": ("plant_share", 0.1),
        "durbin_watson": ("rho_mean", 0.0),
        "chow_rho": ("rho_sd", 0.1),
        **dict.fromkeys(("bartlett", "levene", "brown_forsythe"), ("log_sigma_sd", 0.1)),
    }
    return {
        test: {
            "counterpart": f"{name} > {threshold:g}",
            "posterior_mean": float(posterior[name].mean()),
            "probability": float((posterior[name] > threshold).mean()),
        }
        for test, (name, threshold) in claims.items()
        if name in posterior
    }


def table(system: System, bayesian: dict[str, Row] | None) -> pd.DataFrame:
    """A row per test, with the statistic that the chapter prints for Montevideo."""
    tests = {f"hausman_{name}": hausman(equation) for name, equation in system.inspections.items()}
    if system.continuous:
        tests |= pollution_tests(system.fitted["pollution"])
    rows = {
        name: row | {"montevideo": MONTEVIDEO_TESTS.get(name)} | (bayesian or {}).get(name, {})
        for name, row in tests.items()
    }
    posterior = [] if bayesian is None else ["counterpart", "posterior_mean", "probability"]
    columns = ["question", "statistic", "df", "p_value", "montevideo", *posterior, "note"]
    frame = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=columns)
    return frame.fillna({"df": "", "montevideo": "", "note": ""}).rename_axis("test")
