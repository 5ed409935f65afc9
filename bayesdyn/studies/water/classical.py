"""The reduced-form evidence of Sileo (2023): the probits of Tables 2 and 4."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesdyn.errors import ConvergenceWarning, DataError, check_names
from bayesdyn.studies.water.schema import PANEL, PROJECTS, completed, read_panel
from bayesdyn.tables import Source
from bayesdyn.tables.headers import snake_case


def evidence(
    panel: Source, controls: Sequence[str] | str = (), columns: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """Probit coefficients and standard errors by (regression, term), with year effects.

    Three regressions explain projects by last year's violation (Table 2). Two explain a violation
    by last year's share of quarters and the last five years' spending, pooled and by type (Table
    4). `controls` names further columns; text becomes indicators. A row is used if it and the year
    before it are on record, and `observations` counts them.
    """
    table = read_panel(panel, columns)
    frame = completed(table)
    if frame["project"].isna().all():
        raise DataError(f"{table.origin} has no project records, which these regressions need.")
    names = [snake_case(name) for name in ([controls] if isinstance(controls, str) else controls)]
    check_names("control", names, frame.columns.difference([c.name for c in PANEL.columns]))
    for name in names:
        table.require(frame[name].notna(), name, "a control is missing", "Fill it in.")
    frame = frame.set_index(["system", "year"], drop=False)

    def lag(values: pd.Series, years: int) -> pd.Series:
        earlier = pd.MultiIndex.from_arrays([frame["system"], frame["year"] - years])
        return values.reindex(earlier).set_axis(frame.index)

    quarters, project = frame["violation_quarters"], frame["project"]
    share = lag(quarters / 4, 1)
    spending = {}
    for kind in PROJECTS[1:]:
        spent = frame["cost"].where(project == kind, 0.0)
        spending[f"{kind}_spending"] = sum(lag(spent, n).fillna(0.0) for n in range(1, 6))

    def with_interactions(amounts: dict[str, pd.Series]) -> dict[str, pd.Series]:
        products = {f"{name}_x_lag_share": amount * share for name, amount in amounts.items()}
        return {"lag_share": share, **amounts, **products}

    def invested(kinds: Sequence[str]) -> pd.Series:
        return project.isin(kinds).astype(float).where(project.notna())

    violated, before = np.sign(quarters), {"lag_violation": np.sign(share)}
    regressions = {
        "any_project": (invested(PROJECTS[1:]), before),
        "proactive_project": (invested(["proactive"]), before),
        "reactive_project": (invested(["reactive"]), before),
        "violation_pooled": (violated, with_interactions({"spending": sum(spending.values())})),
        "violation": (violated, with_interactions(spending)),
    }
    results = {
        name: _probit(name, outcome, pd.DataFrame(terms), frame[names])
        for name, (outcome, terms) in regressions.items()
    }
    return pd.concat(results, names=["regression", "term"])


def _probit(
    name: str, outcome: pd.Series, terms: pd.DataFrame, controls: pd.DataFrame
) -> pd.DataFrame:
    from statsmodels.discrete.discrete_model import Probit

    outcome = outcome.where(terms.notna().all(axis=1))
    # In a year with one outcome only, the year's effect explains everything.
    used = outcome.notna() & (outcome.groupby("year").transform("nunique") > 1)
    shown = pd.get_dummies(pd.concat([terms, controls], axis=1)[used], drop_first=True, dtype=float)
    design = np.hstack([shown, pd.get_dummies(shown.index.get_level_values("year"), dtype=float)])
    result = pd.DataFrame(np.nan, shown.columns, ["estimate", "std_error"])
    converged = False
    if used.any() and np.linalg.matrix_rank(design) == design.shape[1]:
        with warnings.catch_warnings(action="ignore"):
            fit = Probit(outcome[used].to_numpy(), design).fit(disp=False)
        converged = fit.mle_retvals["converged"]
    if converged:
        result[:] = np.column_stack([fit.params, fit.bse])[: len(result)]
    else:
        warnings.warn(
            f"The probit {name!r} has no estimate: a term does not vary, repeats another or "
            "predicts the outcome perfectly. Use fewer controls or a larger panel.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result.assign(observations=int(used.sum()))
