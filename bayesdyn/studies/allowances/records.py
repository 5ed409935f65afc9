"""What the model says that a panel's records would be."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdyn.inference import Values
from bayesdyn.studies.allowances.kernel import layout as at
from bayesdyn.studies.allowances.schema import CHOICES

if TYPE_CHECKING:
    from bayesdyn.studies.allowances.model import Model


def replicate(
    model: "Model", params: Values, classes: np.ndarray, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """New records for the model's own firms, of the given `classes`. Blanks stay blank."""
    problem, tables = model.problem, {}
    costs, beliefs = model.inputs(params)
    beliefs = beliefs[classes, np.arange(len(classes))][None]
    rows, firm = problem.rows.copy(), problem.firm
    if "options" in model.tables:
        options = model.tables["options"].frame
        tables["options"] = options
        if (choosing := rows[:, at.SWITCHES] == 1).any():
            early = rows[:, at.STAGE] < at.PHASE_TWO
            results = problem.run(costs, beliefs, problem.at(firm[early], rows[early]))[1][0]
            chances = results[choosing[early], at.PROBABILITIES :]
            drawn = np.full(len(classes), -1)
            drawn[firm[choosing]] = rng.multinomial(1, chances).argmax(axis=1)
            rows[:, at.OPTION] = np.where(drawn[firm] < 0, rows[:, at.OPTION], drawn[firm])
            position = problem.firms.index.astype(str).get_indexer(options.firm.astype(str))
            own = np.append(drawn, -1)[position]
            chosen = np.where(own < 0, options.chosen, options.option == own)
            tables["options"] = options.assign(chosen=chosen.astype(np.int8))
    true = problem.run(costs, beliefs, problem.panel._replace(rows=rows))[1][0]

    spread = np.hypot(costs[at.TRADE_ERROR] * rows[:, at.ERROR_SCALE], costs[at.ERROR_FLOOR])
    errors = np.column_stack([np.full(len(rows), costs[at.SULFUR_ERROR]), spread, spread])
    errors *= rng.standard_normal(errors.shape)
    errors[np.isnan(rows[:, [at.SEEN_SULFUR, at.SEEN_PURCHASE, at.SEEN_NEXT]])] = 0.0
    recorded = dict(
        zip(CHOICES, (true[:, [at.SULFUR, at.PURCHASE, at.NEXT]] + errors).T, strict=True)
    )
    recorded["sulfur"][rows[:, at.COMPLIES] == 0] = np.nan
    # The recorded stock adds up recorded trades, so it gathers their errors.
    slips = errors[:, 1:].sum(axis=1)
    drift = pd.Series(slips).groupby(firm).cumsum().to_numpy() - slips
    recorded["stock"] = np.where(
        np.isnan(rows[:, at.START]), true[:, at.STOCK] + drift, rows[:, at.START]
    )
    recorded["emissions"] = true[:, at.EMISSIONS]
    panel = problem.frame
    changed = {k: np.where(panel[k].isna(), np.nan, x) for k, x in recorded.items() if k in panel}
    return tables | {"panel": panel.assign(**changed)}
