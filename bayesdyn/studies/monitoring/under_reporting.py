"""Do inspectors' samples show more pollution than plants report for the same month?"""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

from bayesdyn import inference
from bayesdyn.errors import DataError
from bayesdyn.inference import Likelihood, Parameter, Prior, Tuning, Values
from bayesdyn.inference.bands import band
from bayesdyn.inference.noted import noted
from bayesdyn.ops import data
from bayesdyn.studies.monitoring import transforms
from bayesdyn.studies.monitoring.panel import Panel
from bayesdyn.tables import Column, Schema

_SAMPLES = Schema(
    "samples",
    [
        Column("plant", "integer", "The plant's position in the panel"),
        Column("agency", "text", "Who took the sample"),
        Column("during_plan", "flag", "Taken during the plan"),
        Column("sampled", "number", "log BOD5 in the sample"),
        Column("reported", "number", "log BOD5 in the plant's report"),
    ],
)


class Gaps(inference.Model):
    """sampled - reported ~ StudentT(4, gap[agency] + plan * during_plan + plant effect, scale)."""

    schemas = {"samples": _SAMPLES}
    takes_classes = False
    tuning = Tuning(tune=200, draws=600, starts=0, whiten=False)

    def prepare(self) -> None:
        frame = self.tables["samples"].frame
        self.coords = {name: list(frame[name].unique()) for name in ("agency", "plant")}

    def _pooled(self) -> transforms.Pooled:
        """By a normal approximation to each plant's gaps."""
        frame = self.tables["samples"].frame
        gaps, plant = frame["sampled"] - frame["reported"], frame["plant"].factorize()[0]
        within = (gaps - gaps.groupby(plant).transform("mean")).pow(2).sum()
        variance = (within + 0.25) / (len(gaps) - plant.max())
        totals = np.bincount(plant, gaps - gaps.mean())
        return transforms.Pooled(totals / variance, np.bincount(plant) / variance)

    def declare(self) -> dict[str, Parameter]:
        normal, half = Prior("Normal", mu=0, sigma=1), Prior("HalfNormal", sigma=1)
        declared = {
            "gap": Parameter(normal, dims=("agency",)),
            "plant_sd": transforms.spread(1, knee=0.03),
            "plant_effect": transforms.effects("plant", "plant_sd", self._pooled()),
            "scale": Parameter(half, lower=0),
        }
        both_periods = self.tables["samples"].frame["during_plan"].nunique() > 1
        return declared | {"plan": Parameter(normal) if both_periods else Parameter(fixed=0.0)}

    def likelihood(self, p: Values) -> Likelihood:
        frame = self.tables["samples"].frame
        agency, plant = (data(frame[name].factorize()[0]) for name in ("agency", "plant"))
        mean = p["gap"][agency] + p["plant_effect"][plant]
        mean += p["plan"] * data(frame["during_plan"].to_numpy(float))
        gaps = data((frame["sampled"] - frame["reported"]).to_numpy())
        return Likelihood(extra=pm.logp(pm.StudentT.dist(4, mu=mean, sigma=p["scale"]), gaps).sum())


def paired_samples(panel: Panel) -> tuple[pd.DataFrame, int]:
    """The samples that have a report for the same period, and the number that have none."""
    reported, plan = panel.column("log_bod5"), panel.column("during_plan")
    parts, unpaired = [], 0
    for agency in panel.named("sampled_bod5_") if reported is not None else ():
        assert reported is not None
        sampled = panel[f"log_sampled_bod5_{agency}"]
        both = np.isfinite(sampled + reported)
        unpaired += int((np.isfinite(panel[f"sampled_bod5_{agency}"]) & ~both).sum())
        columns = {"plant": np.nonzero(both)[1], "agency": agency}
        columns |= {"during_plan": 0 if plan is None else plan[both]}
        parts.append(pd.DataFrame(columns | {"sampled": sampled[both], "reported": reported[both]}))
    if sum(map(len, parts)) < 2:
        raise DataError(
            f"{panel.table.origin} has fewer than two periods with both a report and a "
            "sample. The test needs bod5, and a column such as sampled_bod5_imm."
        )
    return pd.concat(parts, ignore_index=True), unpaired


def under_reporting(panel: Panel, prob: float, priors: Any, **keywords: Any) -> pd.DataFrame:
    """By agency and period, then over all samples: the gap's posterior and the classical tests."""
    samples, unpaired = paired_samples(panel)
    fit = Gaps(samples, priors=priors).fit(**keywords)
    periods = ("outside_plan", "during_plan") if "during_plan" in panel.grids else ("all",)
    cells = samples.groupby(["agency", "during_plan"], sort=False)
    groups = {(agency, periods[int(during)]): part for (agency, during), part in cells}
    rows = {}
    for label, part in (groups | {("all", "all"): samples}).items():
        shares = [(part["agency"] == agency).mean() for agency in fit.model.coords["agency"]]
        gap = fit.draws["gap"] @ shares + fit.draws.get("plan", 0.0) * part["during_plan"].mean()
        excess = band(np.expm1(gap), prob)
        row = {"samples": len(part), "excess": excess.pop("mean"), **excess}
        row["probability"] = (gap > 0).mean()
        if len(part) > 1:
            pair = part["sampled"], part["reported"]
            row["paired_p_value"] = stats.ttest_rel(*pair).pvalue
            row["welch_p_value"] = stats.ttest_ind(*pair, equal_var=False).pvalue
        rows[label] = row
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["agency", "period"])
    table.attrs["converged"] = fit.converged
    notes = [
        *fit.warnings,
        "Plants may report truly when sampled, so this says little of other months.",
    ]
    if unpaired:
        notes.append(
            f"{unpaired} samples are left out: they are zero, or have no report beside them."
        )
    return noted(table, notes)
