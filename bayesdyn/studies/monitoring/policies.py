"""Policies on inspections and fines, and the outcomes of the histories that they lead to."""

from collections.abc import Sequence
from dataclasses import field

import numpy as np

from bayesdyn import inference
from bayesdyn.errors import check_names
from bayesdyn.inference import NonNegative, Outcomes, Share, Values
from bayesdyn.studies.monitoring.forward import Forward, Plants
from bayesdyn.studies.monitoring.histories import World, average_histories, history

HISTORIES = 20


class Policy(inference.Policy):
    """`inspection_odds` multiplies agencies' odds of inspecting, if `priority_only` at priority
    plants alone. `enforcement_scale` multiplies the observed fines and actions. `fine_probability`
    is the chance of a further fine when the city (or else the first agency) inspects a violator.
    """

    inspection_odds: dict[str, NonNegative] = field(default_factory=dict)
    priority_only: bool = False
    fine_probability: Share = 0.0
    enforcement_scale: NonNegative = 1.0


POLICIES = {
    policy.name: policy
    for policy in (
        Policy(name="more_city_inspections", inspection_odds={"imm": 2}),
        Policy(name="more_national_inspections", inspection_odds={"dca": 2}),
        Policy(name="target_priority_plants", inspection_odds={"imm": 3}, priority_only=True),
        Policy(name="no_contractor", inspection_odds={"seinco": 0}),
        Policy(name="double_enforcement", enforcement_scale=2),
        Policy(name="fine_violators", fine_probability=0.25),
    )
}
NO_COUNTERFACTUALS = (
    "the conditional logit gives no probabilities of inspection, and its coefficients on past "
    'inspections are biased. Fit with plant_effects="hierarchical".'
)


def obstacle(forward: Forward, policy: Policy) -> str | None:
    system = forward.system
    regressors = {name for part in forward.blocks.values() for name in part.names}
    if system.conditional:
        return NO_COUNTERFACTUALS
    try:
        check_names("agency", policy.inspection_odds, system.agencies)
    except ValueError as error:
        return str(error)
    if policy.priority_only and "priority" not in system.panel.grids:
        return "the table has no priority column. Add one, or leave out priority_only."
    if policy.enforcement_scale != 1 and not regressors & set(forward.enforcement):
        return "no equation has past fines or actions in it. Add fines_ or actions_ columns."
    if policy.fine_probability and f"past_fines_{forward.fining}" not in regressors:
        return (
            f"no equation has past_fines_{forward.fining} in it, so a fine's effect is unknown. "
            f"It needs a column fines_{forward.fining} with some fines."
        )
    if policy.fine_probability and np.isposinf(forward.threshold).all():
        return "nothing tells who is in violation. Fit an outcome that has a limit."
    return None


def under(forward: Forward, world: World, enforcement: np.ndarray, policy: Policy) -> World:
    """The baseline `world` as the policy changes it."""
    base = world.base + (policy.enforcement_scale - 1) * enforcement
    targeted = forward.system.panel["priority"] == 1 if policy.priority_only else True
    for agency, odds in policy.inspection_odds.items():
        shift = np.log(odds) if odds else -np.inf
        base[forward.system.agencies.index(agency)] += np.where(targeted, shift, 0.0)
    return world._replace(base=base, fine_probability=policy.fine_probability)


def solve(
    forward: Forward,
    values: Values,
    plants: Plants,
    policies: Sequence[Policy],
    rng: np.random.Generator,
    predictive: bool,
) -> list[Outcomes]:
    """Each policy's outcomes, on the same random numbers."""
    world, enforcement = forward.world(values, plants)
    if predictive:
        world = forward.realise(world, plants, rng)
    uniforms = rng.random((1 if predictive else HISTORIES, *world.base.shape))
    return [
        _outcomes(forward, under(forward, world, enforcement, policy), policy, uniforms, predictive)
        for policy in policies
    ]


def _outcomes(
    forward: Forward, world: World, policy: Policy, uniforms: np.ndarray, predictive: bool
) -> Outcomes:
    system, panel = forward.system, forward.system.panel
    reported = forward.reported
    counts, level, violation = average_histories(world, uniforms, reported, predictive)

    inspections = system.per_year * forward.visits[:, None] * counts[:-1].sum(axis=2)
    rates = {"inspections": inspections.sum(axis=0)}
    rates |= {f"inspections_{a}": row for a, row in zip(system.agencies, inspections, strict=True)}
    if forward.fines is not None:
        fines = policy.enforcement_scale * forward.fines + counts[-1].sum(axis=1)
        rates["fines"] = system.per_year * fines

    means = {}
    if system.continuous:
        with np.errstate(over="ignore", invalid="ignore"):
            level *= np.exp(world.spread**2 / 2)
        means[system.outcome] = level, reported
    if system.outcome == "bod5" and (flow := panel.column("flow")) is not None:
        means["load"] = level * flow / 1000, reported & (flow > 0)
    if system.outcome in ("bod5", "violation"):
        means["violation_rate"] = violation, reported & (forward.threshold < np.inf)

    values = {name: float(path.mean()) for name, path in rates.items()}
    for name, (grid, where) in means.items():
        if where.any():
            totals, sizes = grid.sum(axis=1, where=where), where.sum(axis=1)
            values[name] = float(totals.sum() / sizes.sum())
            rates[name] = totals / np.where(sizes > 0, sizes, np.nan)
    paths = {name: ("month", path) for name, path in rates.items()}
    return Outcomes(values, paths, coords={"month": forward.months})


def cautions(forward: Forward, values: Values, policies: Sequence[Policy]) -> list[str]:
    """Where policies take regressors outside their observed range, more often than the baseline."""
    world, enforcement = forward.world(values, forward.plants(values, None))
    uniforms = np.random.default_rng(0).random((HISTORIES, *world.base.shape))

    chances = forward.chances(values) if forward.system.joint else {}

    def outside(policy: Policy) -> dict[str, float]:
        changed = under(forward, world, enforcement, policy)
        states = np.array([history(changed, u)[0] for u in uniforms])
        shares: dict[str, float] = {}
        for part in forward.blocks.values():
            for name, observed in part.equation.columns.items():
                grid = states[:, :, forward.states.index(name)] if name in forward.states else 0.0
                if name in forward.enforcement:
                    grid = (
                        grid + observed + (policy.enforcement_scale - 1) * forward.enforcement[name]
                    )
                elif name not in forward.states:
                    continue
                seen = chances.get(name, observed)[part.equation.used]
                taken = np.asarray(grid)[..., part.equation.used]
                share = ((taken < seen.min() - 1e-9) | (taken > seen.max() + 1e-9)).mean()
                shares[name] = max(shares.get(name, 0.0), share)
        return shares

    usual, notes = outside(Policy(name="baseline")), []
    for policy in policies:
        beyond = [
            f"{name} ({share:.1%} of plant-periods)"
            for name, share in outside(policy).items()
            if share > 2 * usual[name] + 0.001
        ]
        if beyond:
            notes.append(
                f"The policy {policy.name!r} takes regressors outside their observed range, so its "
                f"effect is an extrapolation: {', '.join(beyond)}."
            )
    held = {
        name
        for part in forward.blocks.values()
        for name in part.names
        if name not in forward.states
        and any(word in name for word in ("inspections_", "violation", "bod5", "load"))
    }
    if held:
        notes.append(f"These stay as observed under every policy: {', '.join(sorted(held))}.")
    return notes
