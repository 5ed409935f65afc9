"""The likelihood kernels as PyTensor Ops."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented

from bayesdyn.inference import Likelihood
from bayesdyn.kernels.jit import kernel
from bayesdyn.ops.kernel import KernelOp, data
from bayesdyn.studies.enforcement.kernel import actions, likelihood
from bayesdyn.studies.enforcement.regulator import Regulator
from bayesdyn.studies.enforcement.solver import Scorer


class _Evaluate(KernelOp):
    """`likelihood.evaluate`, whose outputs after the total are the gradients already."""

    def __init__(self, gradients: int) -> None:
        function = likelihood.evaluate
        super().__init__(function, function, gradients=gradients, outputs=(1, 2, 1, 5, 2, 2))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        result = [grad_not_implemented(self, n, x) for n, x in enumerate(inputs)]
        if all(isinstance(c.type, DisconnectedType) for c in cotangents[1:]):
            for n in range(self.gradients):
                result[n] = pt.specify_shape(
                    cotangents[0][0] * outputs[1 + n], inputs[n].type.shape
                )
        return result


@kernel
def _dense(vector: np.ndarray, slots: np.ndarray) -> np.ndarray:
    dense = np.zeros(slots.shape)
    for index in np.ndindex(slots.shape):
        if slots[index] >= 0:
            dense[index] = vector[slots[index]]
    return dense


@kernel
def _tabulate(vector: np.ndarray, slots: np.ndarray, dummies: np.ndarray) -> tuple[np.ndarray]:
    return (actions.tabulate(_dense(vector, slots), dummies, np.ones(3)),)


@kernel
def _pull_back(
    bar: np.ndarray, vector: np.ndarray, slots: np.ndarray, dummies: np.ndarray, table: np.ndarray
) -> tuple[np.ndarray]:
    dense, gradient = actions.pull_back(bar, _dense(vector, slots), dummies), np.empty(len(vector))
    for index in np.ndindex(slots.shape):
        if slots[index] >= 0:
            gradient[slots[index]] = dense[index]
    return (gradient,)


_actions = KernelOp(_tabulate, _pull_back, gradients=1, outputs=(5,))


def regulator_actions(regulator: Regulator, vector: Any) -> Any:
    """The actions, as a tensor of the coefficients."""
    return _actions(vector, regulator.slots, regulator.tiled_dummies)


def plant_likelihood(
    costs: Any, weights: Any, table: Any, summed: Scorer, by_plant: Scorer
) -> Likelihood:
    """`table` is a tensor of the regulator's actions, or None for the scorers' own."""

    def outputs(scorer: Scorer, depth: int) -> list[Any]:
        moves = scorer.actions if table is None else table
        settings = (scorer.discount, scorer.initial, depth, scorer.anchors, scorer.planes)
        op = _Evaluate(3 if depth == likelihood.ACTIONS else 2)
        return op.make_node(costs, weights, moves, *settings, *scorer.histories).outputs

    *_, log_choices, masses = outputs(by_plant, likelihood.VALUE)
    starts = by_plant.histories.history_start.astype(np.int64)
    return Likelihood(
        terms=log_choices,
        offset=pt.log(masses)[:, data(starts)],
        conditional=by_plant.initial != likelihood.JOINT,
        total=outputs(summed, likelihood.COSTS if table is None else likelihood.ACTIONS)[0][0],
    )
