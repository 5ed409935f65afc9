import numpy as np
import pytest
import statsmodels.formula.api as smf

import bayesdyn as bd
from bayesdyn.studies import water
from tests.studies.water.cases import PANEL, UNRECORDED


@pytest.fixture(scope="module")
def panel():
    return water.simulate()


def test_maximum_likelihood_recovers_the_truth(panel):
    table = water.Model(panel).estimate()
    truth = np.hstack(list(water.PUBLISHED.values()))
    assert (abs(table["estimate"] - truth) < 3.5 * table["std_error"]).all()
    assert table["std_error"]["reactive_threshold"] == pytest.approx(0.15, abs=0.03)


def test_the_probits_match_formulas_written_out(panel):
    frame = panel.assign(region=np.where(panel["system"] % 3, "east", "west"))
    table = water.evidence(frame, controls=["region"])
    frame["share"] = frame.groupby("system")["violation_quarters"].shift() / 4
    for kind in ("proactive", "reactive"):
        spent = (frame["cost"] * (frame["project"] == kind)).groupby(frame["system"])
        frame[kind] = spent.transform(lambda x: x.shift().rolling(5, min_periods=1).sum())
    frame = frame.dropna()
    for name, formula, terms in [
        (
            "reactive_project",
            "I(1 * (project == 'reactive')) ~ I(1 * (share > 0))",
            ["I(1 * (share > 0))"],
        ),
        (
            "violation",
            "I(1 * (violation_quarters > 0)) ~ (proactive + reactive) * share",
            ["share", "proactive", "reactive", "proactive:share", "reactive:share"],
        ),
    ]:
        expected = smf.probit(f"{formula} + region + C(year)", frame).fit(disp=False)
        terms, ours = [*terms, "region[T.west]"], table.loc[name]
        assert ours["estimate"].tolist() == pytest.approx(expected.params[terms].tolist(), abs=1e-6)
        assert ours["std_error"].tolist() == pytest.approx(expected.bse[terms].tolist(), abs=1e-6)
        assert (ours["observations"] == 4236).all()


def test_probits_that_cannot_be_estimated_say_so(panel):
    with pytest.warns(bd.ConvergenceWarning, match="no estimate"):
        assert water.evidence(PANEL).loc["violation", "estimate"].isna().all()
    with pytest.raises(bd.DataError, match="no project records"):
        water.evidence(UNRECORDED)
    with pytest.raises(bd.SpecificationError, match="Unknown control"):
        water.evidence(panel, controls=["income"])
