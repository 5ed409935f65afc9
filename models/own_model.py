"""A model of your own: a firm runs, repairs or replaces a machine. The panel is simulated.

Firms are of two kinds, which differ in their costs. We never see which is which.
"""

import arviz as az
import numpy as np
import pandas as pd

import bayesdyn as bd

STATES = 20
wear = np.arange(STATES)


def moves(start):
    """From `start`, a machine wears by 0, 1 or 2 steps."""
    matrix = np.zeros((STATES, STATES))
    for step, chance in enumerate([0.3, 0.5, 0.2]):
        matrix[wear, np.minimum(start + step, STATES - 1)] += chance
    return matrix


def utility(running_cost, repair_cost, replacement_cost, subsidy=0.0):
    return [
        -running_cost * wear,
        -running_cost * (wear // 2) - repair_cost,
        -replacement_cost * (1 - subsidy),
    ]


def build(panel, classes):
    return bd.DiscreteChoice(
        panel,
        utility=utility,
        transitions=[moves(wear), moves(wear // 2), moves(0 * wear)],
        discount=0.95,
        priors={
            "running_cost": bd.Prior("LogNormal", mu=-2, sigma=1),
            "repair_cost": bd.Prior("LogNormal", mu=1, sigma=0.7),
            "replacement_cost": bd.Prior("LogNormal", mu=1.5, sigma=0.7),
        },
        classes=classes,
        by_class=["repair_cost", "replacement_cost"],
        outcomes={
            "replacements": lambda solved: solved.frequencies[:, 2].sum(),
            "mean_wear": lambda solved: solved.distribution @ wear,
        },
    )


truth = {
    "running_cost": 0.15,
    "repair_cost": [2.0, 4.5],
    "replacement_cost": [7.0, 4.0],
    "class_weights": [0.65, 0.35],
}
unit, period = np.indices((300, 40)).reshape(2, -1)
blank = pd.DataFrame({"unit": unit, "period": period, "state": 0, "action": 0})
panel = build(blank, classes=2).simulate(truth, seed=1)

one, two = build(panel, classes=1).fit(), build(panel, classes=2).fit()
print(two.summary())
print(two.memberships().head())
comparison = az.compare({"one class": one.idata, "two classes": two.idata})
print(comparison)

effects = two.counterfactual([bd.Policy("subsidy", set={"subsidy": 0.3})])
print(effects.summary())
two.report("out/own_model.html", effects)
