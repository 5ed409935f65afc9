"""A user's own model of dynamic choice, from plain functions."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesdyn.errors import Error, SpecificationError, check_names
from bayesdyn.inference import options
from bayesdyn.inference.choice_model import ChoiceModel
from bayesdyn.inference.parameters import WEIGHTS, Parameter, Values, checked_value
from bayesdyn.inference.priors import Prior, require_prior
from bayesdyn.inference.solution import Solved
from bayesdyn.ops.choice import checked_discount
from bayesdyn.ops.transitions import SparseTransitions
from bayesdyn.tables import Column, Schema, Source

PANEL = Schema(
    "panel",
    [
        Column("unit", "id", "Who chooses."),
        Column("period", "period", "When. Gaps are allowed."),
        Column("state", "integer", "The state at the time of the choice, from 0.", minimum=0),
        Column("action", "integer", "The choice, from 0.", minimum=0),
    ],
    key=("unit", "period"),
)


class Policy(options.Policy):
    """Sets parameters to new values and then scales parameters, both by name."""

    set: dict[str, Any] = field(default_factory=dict)
    scale: dict[str, Any] = field(default_factory=dict)


class DiscreteChoice(ChoiceModel):
    """An infinite-horizon choice among actions, with an observed state and logit shocks.

    `panel` has the columns unit, period, state and action. `utility` is a function of named
    parameters that returns (states, actions), or a list with one column per action. `transitions`
    takes any form that `bd.ops.choice_log_probabilities` takes, and `discount` is a number; each
    may be such a function too. Every argument of these functions has a prior in `priors`, or a
    default value, at which it is held until a policy changes it.

    `by_class` names the parameters that vary by latent class: by default, those of `utility`.
    `outcomes` maps names to functions of the solved model. `policies` are the named experiments.
    `log_likelihood` is a function of parameters whose value is added to the log likelihood.
    """

    schemas = {"panel": PANEL}
    Policy = Policy

    def __init__(
        self,
        panel: Source,
        utility: Callable[..., Any],
        transitions: Any,
        discount: Any,
        priors: Mapping[str, Prior],
        classes: int = 1,
        *,
        by_class: Sequence[str] | None = None,
        outcomes: Mapping[str, Callable[[Solved], float]] | None = None,
        policies: Sequence[Any] = (),
        log_likelihood: Callable[..., Any] | None = None,
        columns: Mapping[str, str] | None = None,
        **unknown: Any,
    ) -> None:
        check_names("setting", unknown, list(inspect.signature(DiscreteChoice).parameters)[:-1])
        if not callable(utility):
            raise SpecificationError("utility must be a function of named parameters.")
        self._parts = {
            "utility": utility,
            "transitions": transitions,
            "discount": discount if callable(discount) else checked_discount(discount),
            "log_likelihood": log_likelihood,
        }
        self._declared = _declare(self._parts, priors, by_class)
        self._outcomes, self.policies = outcomes, {policy.name: policy for policy in policies}
        super().__init__(panel, classes=classes, priors=priors, columns=columns)
        self._check_panel()

    def definition(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_parts", "_declared", "_outcomes", "policies")}

    def description(self) -> dict[str, Any]:
        discount = self._parts["discount"]
        return super().description() | {
            "settings": {} if callable(discount) else {"discount": discount}
        }

    def prepare(self) -> None:
        super().prepare()
        for parameter in self._declared.values():
            shape = np.shape(parameter.fixed) if parameter.prior is None else parameter.prior.shape
            self.coords |= dict(zip(parameter.dims, map(range, shape), strict=True))

    def declare(self) -> dict[str, Parameter]:
        return self._declared

    def _call(self, role: str, p: Mapping[str, Any]) -> Any:
        part = self._parts[role]
        if not callable(part):
            return part
        try:
            return part(**{name: p[name] for name in _arguments(part, self._declared)})
        except Error:
            raise
        except Exception as error:
            raise SpecificationError(
                f"Your {role} function failed: {error}. Its parameters are PyTensor tensors: use "
                "arithmetic and pytensor.tensor, and return a list of columns rather than "
                "stacking them with NumPy."
            ) from error

    def primitives(self, p: Mapping[str, Any]) -> tuple[Any, Any, Any]:
        utility = self._call("utility", p)
        if isinstance(utility, list | tuple):
            columns = pt.broadcast_arrays(*(pt.as_tensor(u).astype("float64") for u in utility))
            utility = pt.stack(columns, axis=-1)
        if np.ndim(utility) != 2 or getattr(utility, "dtype", None) == np.dtype(object):
            raise SpecificationError(
                "utility must return a tensor (states, actions), or a list of columns, one for "
                "each action."
            )
        return pt.as_tensor(utility), self._call("transitions", p), self._call("discount", p)

    def further_term(self, p: Values) -> Any:
        if self._parts["log_likelihood"] is None:
            return None
        return pt.sum(self._call("log_likelihood", p if self.classes > 1 else self.of_class(p, 0)))

    def _check_panel(self) -> None:
        """Refuse states, actions and transitions that the primitives do not allow."""
        function, entries = self.problems[0]
        states, actions = entries.states, entries.actions
        require = self.tables["panel"].require
        require(
            self.state < states,
            "state",
            f"the model has only {states} states",
            f"Number them from 0 to {states - 1}, or enlarge the model",
        )
        require(
            self.action < actions,
            "action",
            f"unknown action code: the model has {actions} actions",
            f"Number them from 0 to {actions - 1}",
        )
        draw = self.draw_values(self.prior_draws(1, np.random.default_rng(0)), 0)
        utility, values, _ = function(draw)
        if utility.shape != (states, actions):
            raise SpecificationError(
                f"utility has the shape {utility.shape}, but the transitions call for (states, "
                f"actions) = {(states, actions)}."
            )
        is_open = ~np.isneginf(utility)
        action, source, target = entries.pattern
        SparseTransitions(action, source, target, values, (actions, states)).require_rows(is_open.T)
        require(
            is_open[self.state, self.action],
            "action",
            "the action is not open in that state, where its utility is -inf",
            "Correct the row or the utility",
        )

    @property
    def measures(self) -> Mapping[str, Callable[[Solved], float]]:  # type: ignore[override]
        actions = range(self.problems[0][1].actions)
        shares = {f"share_action_{a}": partial(_share, a) for a in actions}
        return self._outcomes or {**shares, "mean_state": mean_state}

    def obstacle(self, policy: Any) -> None:
        known = [name for name in self.parameters if name != WEIGHTS]
        check_names("parameter", [*policy.set, *policy.scale], known)

    def apply(self, params: Values, policy: Any) -> Values:
        changed = Values(params)
        for name, value in policy.set.items():
            changed[name] = checked_value(
                name, self.parameters[name], value, self.coords, self.classes
            )
        for name, value in policy.scale.items():
            free = Parameter(
                dims=self.parameters[name].dims, by_class=self.parameters[name].by_class
            )
            changed[name] = changed[name] * checked_value(
                name, free, value, self.coords, self.classes
            )
        return changed


def mean_state(solved: Solved) -> float:
    return solved.distribution @ np.arange(solved.distribution.size)


def _share(action: int, solved: Solved) -> float:
    return solved.frequencies[:, action].sum()


def _arguments(function: Any, everything: Mapping[str, Any]) -> dict[str, Any]:
    """The names that a function takes, with their defaults or None."""
    found: dict[str, Any] = {}
    for name, argument in inspect.signature(function).parameters.items():
        if argument.kind is argument.VAR_KEYWORD:
            found = dict.fromkeys(n for n in everything if n != WEIGHTS) | found
        elif argument.default is argument.empty:
            found[name] = None
        elif name in everything or type(argument.default) in (int, float):
            found[name] = argument.default
    return found


def _declare(
    parts: Mapping[str, Any], priors: Mapping[str, Prior], by_class: Sequence[str] | None
) -> dict[str, Parameter]:
    taken = {role: _arguments(part, priors) for role, part in parts.items() if callable(part)}
    defaults: dict[str, Any] = {}
    for arguments in taken.values():
        defaults |= {name: x for name, x in arguments.items() if defaults.get(name) is None}
    sampled = {name: prior for name, prior in priors.items() if name != WEIGHTS}
    for name, prior in sampled.items():
        require_prior(name, prior)
    referred = [
        x for prior in sampled.values() for x in prior.arguments.values() if isinstance(x, str)
    ]
    check_names("prior", sampled, [*defaults, *referred])
    if lacking := [name for name, x in defaults.items() if x is None and name not in priors]:
        raise SpecificationError(f"The parameter {lacking[0]!r} has no prior. Add one to `priors`.")
    if not sampled:
        raise SpecificationError("There is nothing to estimate. Give a parameter a prior.")
    varying = (
        [name for name in taken["utility"] if name in sampled] if by_class is None else by_class
    )
    varying = [varying] if isinstance(varying, str) else varying
    check_names("parameter", varying, sampled)
    declared = {
        name: Parameter(
            prior,
            tuple(f"{name}_dim_{axis}" for axis in range(len(prior.shape))),
            by_class=name in varying,
        )
        for name, prior in sampled.items()
    }
    return declared | {
        name: Parameter(fixed=x) for name, x in defaults.items() if name not in priors
    }
