import warnings

import numpy as np
import pytest
from scipy.special import expit, logsumexp

from bayesdyn import SpecificationError
from bayesdyn.studies import monitoring
from bayesdyn.studies.monitoring import PUBLISHED
from tests.reference import monitoring as reference

AGENCIES = ("imm", "dca", "seinco")


@pytest.fixture(scope="module")
def ragged():
    """A small panel in which plants come late, leave early and are inspected twice in a month."""
    frame = monitoring.simulate({"imm_constant": -2.0}, units=25, periods=32, seed=3)
    frame.loc[frame.month == "1998-03", "inspections_imm"] *= 2
    late, early = (frame.plant == 2) & (frame.month < "1998"), frame.month > "1999-09"
    return frame[~late & ~(early & (frame.plant == 5))]


def quiet_model(frame, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return monitoring.Model(frame, **settings)


def by_reference(model, frame, params):
    """Each plant's log likelihood, row by row from the long table."""
    settings, rows = model.settings, reference.with_regressors(frame).query("month >= '1997-07'")
    conditional = settings.plant_effects == "conditional"
    total = dict.fromkeys(model.units, 0.0)

    def index(part, slopes, equation):
        return sum(slopes[name] * part[name] for name in model.coords[f"{equation}_regressor"])

    def binary(eta, y):
        if conditional:
            return reference.conditional_in_logs(eta.to_numpy(), y.to_numpy())
        return reference.logit_log_likelihood(eta, y).sum()

    for agency in AGENCIES:
        rows[f"probability_{agency}"] = 0.0
        active = rows[rows.month >= "1999-07"] if agency == "seinco" else rows
        for i, (plant, part) in enumerate(active.groupby("plant")):
            eta = index(part, params[agency], agency) + params[f"{agency}_constant"]
            if settings.plant_effects == "hierarchical":
                eta += (
                    params.get(f"{agency}_initial", 0) * part[f"past_inspections_{agency}"].iloc[0]
                )
                eta += params[f"{agency}_plant_effect"][i]
            total[plant] += binary(eta, part[f"inspections_{agency}"] > 0)
            rows.loc[part.index, f"probability_{agency}"] = expit(eta)
        if conditional or settings.probabilities == "plug_in":
            names = list(model.system.inspections[agency].columns)
            chances = reference.plain_chances(active[names], active[f"inspections_{agency}"] > 0)
            rows.loc[active.index, f"probability_{agency}"] = chances
    rows["t"] = rows.month.rank(method="dense").astype(int) - 1
    rows["shock"] = params["month_effect"][rows.t] if settings.month_effects else 0.0
    weights = params.get("class_weights", [1.0])
    slopes = params["pollution"] if len(weights) > 1 else [params["pollution"]]
    for plant, part in rows.dropna(subset="bod5").groupby("plant"):
        terms, i = [], model.units.get_loc(plant)
        for own, centre in zip(slopes, np.atleast_1d(params["log_sigma_mean"]), strict=True):
            eta = index(part, own, "pollution") + part.shock
            if settings.outcome == "violation":
                eta += params.get("violation_constant", 0) + params.get("violation_plant_effect", 0)
                limited = part.limit.notna()
                terms.append(binary(eta[limited], (part.bod5 > part.limit)[limited]))
            else:
                residuals = (part[f"log_{settings.outcome or 'bod5'}"] - eta).to_numpy()
                rho = np.tanh(params["rho_mean"] + params["rho_plant_effect"][i])
                plant_values = (part.t.to_numpy(), residuals, rho, centre, params["log_sigma_sd"])
                terms.append(reference.mixed_autoregression(*plant_values))
        total[plant] += logsumexp(terms, b=weights)
    return list(total.values())


def some_params(model):
    rng = np.random.default_rng(0)
    params = PUBLISHED | {"imm_initial": 0.1, "dca_initial": -0.2}
    for name in model.parameters:
        if name.endswith("_effect"):
            params[name] = rng.normal(0, 0.4, model.shape(name))
    extra = {"month_sd": 0.3, "violation_constant": -0.5, "violation_plant_sd": 0.7}
    extra["violation_plant_effect"] = 0.4
    params |= {name: value for name, value in extra.items() if name in model.parameters}
    if model.classes > 1:
        other = PUBLISHED["pollution"].copy()
        other[["past_inspections_imm", "probability_dca"]] = 0.1, 0.5
        params["pollution"] = [PUBLISHED["pollution"], other]
        params |= {"class_weights": [0.3, 0.7], "log_sigma_mean": [-0.8, -0.3]}
    return params


VARIANTS = [
    {},
    {"plant_effects": "none", "outcome": "load", "month_effects": True},
    {"probabilities": "plug_in"},
    {"plant_effects": "conditional"},
    {"outcome": "violation"},
    {"outcome": "violation", "plant_effects": "conditional", "classes": 2},
    {"classes": 2},
]


@pytest.mark.parametrize("settings", VARIANTS, ids=str)
def test_log_likelihood_matches_the_reference(ragged, settings):
    model = quiet_model(ragged, **settings)
    params = some_params(model)
    expected = by_reference(model, ragged, params)
    np.testing.assert_allclose(model.log_likelihood(params), expected, atol=1e-5)


@pytest.mark.parametrize("settings", [VARIANTS[i] for i in (1, 3, 4, 6)], ids=str)
def test_gradient_of_the_whole_posterior(ragged, settings):
    built = quiet_model(ragged, **settings).pymc
    both = built.compile_fn([built.logp(), built.dlogp()], mode="FAST_COMPILE")
    rng = np.random.default_rng(1)
    point = {
        value.name: 0.02
        * rng.normal(size=np.subtract(rv.type.shape, "simplex" in value.name).astype(int))
        for rv, value in built.rvs_to_values.items()
    }
    direction = {name: rng.normal(size=x.shape) for name, x in point.items()}
    steps = 1e-4 * np.array([-2, -1, 1, 2])
    sides = [both({k: x + h * direction[k] for k, x in point.items()})[0] for h in steps]
    slope = both(point)[1] @ np.concatenate([x.ravel() for x in direction.values()])
    assert slope == pytest.approx(np.dot(sides, [1, -8, 8, -1]) / 12e-4, rel=1e-6)


def test_without_plant_values_they_stand_at_their_centres(model):
    common = PUBLISHED | {"log_sigma_sd": 0, "imm_plant_effect": 0, "rho_plant_effect": 0}
    np.testing.assert_allclose(model.log_likelihood(PUBLISHED), model.log_likelihood(common))


def test_two_equal_classes_are_one(panel, model):
    twice = PUBLISHED | {"class_weights": [0.4, 0.6]}
    mixed = monitoring.Model(panel, classes=2).log_likelihood(twice)
    np.testing.assert_allclose(mixed, model.log_likelihood(PUBLISHED))


def test_the_constant_and_the_level_are_two_forms_of_one_value(model):
    level = model.complete(PUBLISHED | {"imm_initial": 0.2})["imm_level"]
    params = {k: x for k, x in PUBLISHED.items() if k != "imm_constant"}
    values = model.complete(params | {"imm_level": level, "imm_initial": 0.2})
    assert values["imm_constant"] == pytest.approx(PUBLISHED["imm_constant"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": 0.3}, "rho_mean"),
        ({"imm": PUBLISHED["imm"].rename({"wool": "wol"})}, "Did you mean 'wool'"),
        ({"imm": PUBLISHED["imm"].drop("wool")}, "no value for wool"),
    ],
)
def test_wrong_params_are_refused(model, change, message):
    with pytest.raises(SpecificationError, match=message):
        model.log_likelihood(PUBLISHED | change)
