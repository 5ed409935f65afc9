"""Gathers what the report shows of a fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesdyn.errors import SolverError
from bayesdyn.inference import checks
from bayesdyn.inference.effects import Effects, obstacle
from bayesdyn.inference.fit import as_dataset
from bayesdyn.inference.runner import Runner, stream
from bayesdyn.report.html import Report, write_report

if TYPE_CHECKING:
    from bayesdyn.inference.fit import Fit

PROB = 0.9
_PRIOR_DRAWS = 1000


def write(
    fit: "Fit",
    record: dict[str, Any],
    path: str | Path,
    effects: Effects | None,
    draws: int,
    seed: int,
    progress: bool,
) -> None:
    model, notes = fit.model, [*record["caveats"], *fit.notes]
    shown = [name for name in fit.posterior if name not in record["latent"]]
    prior = model.prior_draws(_PRIOR_DRAWS, stream(seed))
    parts: dict[str, Any] = {}
    if model.pymc.potentials:
        parts["sensitivity"] = fit.sensitivity()
    if model.statistics({name: table.frame for name, table in model.tables.items()}):
        parts["predictive"] = fit.predictive(draws, seed, PROB, progress)
        values = [model.draw_values(prior, i) for i in range(min(draws, 100))]
        try:
            parts["prior_predictive"] = checks.predictive(
                model, values, seed, PROB, Runner(progress)
            )
        except SolverError as error:
            notes.append(f"There is no prior predictive check. {error}")
        for name in ("predictive", "prior_predictive"):
            own = parts[name].attrs["notes"] if name in parts else []
            label = name.replace("_", " ").capitalize()
            notes += [f"{label} check: {note}" for note in own if note not in fit.warnings]
    if reason := obstacle(model):
        notes.append(f"There are no counterfactuals: {reason}")
    else:
        effects = effects or fit.counterfactual(draws=draws, seed=seed, progress=progress)
        notes += [note for note in effects.notes if note not in fit.warnings]
        parts |= {"effects": effects.summary(PROB), "paths": effects.paths}
    sizes = fit.posterior.sizes
    facts = {f"Table {name}": f"{len(t.frame):,} rows" for name, t in model.tables.items()}
    if model.units is not None:
        facts["Units"] = f"{len(model.units):,} ({model.units.name})"
    facts |= {
        "Latent classes": str(model.classes),
        "Draws": f"{sizes['chain']} chains of {sizes['draw']:,}, seed {record['seed']}",
        "Settings": ", ".join(f"{k}={v}" for k, v in record["settings"].items()) or "none",
        "Fitted with": f"bayesdyn {record['version']}",
    }
    report = Report(
        title=f"{model.title}: posterior and counterfactuals",
        facts=facts,
        converged=fit.converged,
        problems=fit.problems,
        notes=notes,
        prob=PROB,
        summary=fit.summary(ci_prob=PROB),
        posterior=fit.posterior[shown],
        prior=as_dataset(model, {k: x for k, x in prior.items() if k in shown}, 1),
        priors={name: repr(p) for name, p in model.priors.items()},
        tables=fit.report_tables(),
        **parts,
    )
    write_report(report, path)
