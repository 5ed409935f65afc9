"""The report: one HTML file, with no script and nothing to fetch."""

import base64
import os
import re
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from markupsafe import Markup

from bayesdyn.report import bands, checks, draws
from bayesdyn.report.canvas import Panel, image, left_out, number, percent
from bayesdyn.tables.paths import atomic

MAX_ROWS, MAX_COLUMNS = 300, 40  # of a table
_MEANINGS = {
    "ess_bulk": "the effective number of draws, which should be at least 400",
    "r_hat": "compares the chains, and should be at most 1.01",
    "p_value": "the share of replicated panels above the observed value; near 0 or 1 is a miss",
    "spread_kept": "the posterior's width over the prior's; near 1, the data say little",
    "prior_sensitivity": "how far the posterior moves when the prior is given more or less weight",
    "likelihood_sensitivity": "the same for the data",
}


@dataclass(frozen=True)
class Report:
    """All that a report shows. A part that is None or empty is left out.

    `prob` is the probability of the bands in `effects` and `paths`. `sensitivity` has a row per
    parameter and a boolean column `prior_driven`. `tables` are further tables, by title.
    """

    title: str
    facts: dict[str, str]
    converged: bool
    problems: list[str]
    notes: list[str]
    prob: float
    summary: pd.DataFrame
    posterior: xr.Dataset
    prior: xr.Dataset | None = None
    priors: dict[str, str] = field(default_factory=dict)
    sensitivity: pd.DataFrame | None = None
    predictive: pd.DataFrame | None = None
    prior_predictive: pd.DataFrame | None = None
    effects: pd.DataFrame | None = None
    paths: xr.Dataset | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def write_report(report: Report, path: str | os.PathLike[str]) -> None:
    """Write the report atomically."""
    with atomic(path) as temporary:
        temporary.write_text(_render(report), encoding="utf-8", errors="backslashreplace")


def _render(report: Report) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(
            lambda name: (resources.files(__package__) / name).read_text(encoding="utf-8")
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["data_uri"] = _data_uri
    environment.filters["breakable"] = _breakable
    return environment.get_template("report.html.jinja").render(
        report=report,
        prob=percent(report.prob),
        summary=_table(report.summary, _unsettled(report.summary)),
        densities=draws.prior_posterior(report.prior, report.posterior, 18),
        traces=draws.traces(report.posterior, 9),
        sensitivity=_sensitivity(report.sensitivity),
        predictive=_predictive(report.predictive),
        prior_predictive=_predictive(report.prior_predictive),
        effects=_effects(report.effects, report.prob),
        paths=bands.paths(report.paths, report.prob, 12) if report.paths else None,
        tables={title: _table(frame) for title, frame in report.tables.items()},
    )


def _data_uri(panel: Panel) -> str:
    return "data:image/png;base64," + base64.b64encode(image(panel)).decode()


def _breakable(name: object) -> Markup:
    """A name, escaped, that a narrow screen may break at its underscores and brackets."""
    return Markup("<wbr>").join(re.split(r"(?<=_)|(?=\[)", str(name)))


def _unsettled(summary: pd.DataFrame) -> np.ndarray:
    """The rows whose own diagnostics fall short."""
    figures = summary.reindex(columns=["r_hat", "ess_bulk"]).apply(pd.to_numeric, errors="coerce")
    return ((figures["r_hat"] > 1.01) | (figures["ess_bulk"] < 400)).to_numpy()


def _sensitivity(frame: pd.DataFrame | None) -> dict[str, Any] | None:
    if frame is None or frame.empty:
        return None
    driven = frame["prior_driven"].to_numpy(dtype=bool)
    return {"driven": list(map(_label, frame.index[driven])), "table": _table(frame, driven)}


def _predictive(frame: pd.DataFrame | None) -> dict[str, Any] | None:
    if frame is None or frame.empty:
        return None
    outside = checks.outside(frame)
    return {
        "count": len(frame),
        "outside": list(map(_label, frame.index[outside])),
        "chart": checks.predictive(frame, 108),
        "table": _table(frame, outside),
    }


def _effects(frame: pd.DataFrame | None, prob: float) -> dict[str, Any] | None:
    if frame is None or frame.empty:
        return None
    outcomes = frame.index.unique(1)
    order = np.argsort(outcomes.get_indexer(frame.index.get_level_values(1)), kind="stable")
    by_outcome = frame.iloc[order].swaplevel().rename_axis(["outcome", "policy"])
    return {"chart": bands.effects(frame, prob, 48), "table": _table(by_outcome, limit=2000)}


def _table(
    frame: pd.DataFrame, marked: np.ndarray | None = None, limit: int = MAX_ROWS
) -> dict[str, Any]:
    """A frame as text. If it is too long, marked rows are kept before the others."""
    marked = np.zeros(len(frame), bool) if marked is None else marked
    kept = np.sort(np.argsort(~marked, kind="stable")[:limit])
    shown = frame.iloc[kept, :MAX_COLUMNS]
    cut = left_out(len(shown), len(frame), "rows")
    if marked[limit:].any():
        cut = f"{len(shown):,} of {len(frame):,} rows are shown, with marked rows kept first."
    numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    groups, names = None, shown.index
    if names.nlevels > 1:
        groups, names = list(map(_label, names.get_level_values(0))), names.droplevel(0)
    columns = [[_cell(value, name) for value in column] for name, column in shown.items()]
    return {
        "corner": None if numbered else ", ".join(str(n) for n in names.names if n is not None),
        "headers": list(map(_label, shown.columns)),
        "rows": [
            {
                "group": groups[i] if groups and (i == 0 or groups[i] != groups[i - 1]) else None,
                "name": _label(name),
                "cells": [column[i] for column in columns],
                "marked": marked[kept[i]],
            }
            for i, name in enumerate(names)
        ],
        "meanings": [(name, _MEANINGS[name]) for name in shown if name in _MEANINGS],
        "cut": (cut + left_out(shown.shape[1], frame.shape[1], "columns")).strip(),
    }


def _label(name: object) -> str:
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _cell(value: Any, column: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        if np.isfinite(value) and column in ("r_hat", "p_value"):
            return f"{value:.3f}"
        if np.isfinite(value) and str(column).startswith("ess_"):
            return f"{value:,.0f}"
        return number(float(value))
    return "–" if pd.isna(value) is True else str(value)
