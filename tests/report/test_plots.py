import io

import numpy as np
import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter
from scipy import stats

from bayesdyn.errors import SpecificationError
from bayesdyn.report import plots
from bayesdyn.report.canvas import INK, RED
from bayesdyn.report.checks import uniform_band
from tests.report import examples
from tests.report.examples import MATH

pytestmark = pytest.mark.filterwarnings("error")


def titles(figure):
    return [axes.get_title("left") for axes in figure.axes]


def test_effects_draw_each_change_and_its_band():
    summary = examples.effects()
    figure = plots.effects(summary, 0.9)
    assert titles(figure) == ["spending", "violations"] and "90%" in figure.get_suptitle()
    bands, means = figure.axes[1].collections
    rows = summary.xs("violations", level="outcome").drop("baseline")
    np.testing.assert_array_equal(means.get_offsets()[:, 0], rows["change"])
    ends = np.array(bands.get_segments())[..., 0]
    np.testing.assert_array_equal(ends, rows[["change_lower", "change_upper"]])


def test_an_outcome_without_a_baseline_is_drawn_in_levels():
    summary = examples.effects(outcomes=("cost",))
    summary.iloc[0] = summary.iloc[:, 3:] = np.nan
    figure = plots.effects(summary, 0.9)
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_xlabel() == "level"
    assert "not defined" in [text.get_text() for text in figure.axes[0].texts]


def test_paths_put_totals_first_and_say_what_is_left_out():
    dataset = examples.paths()
    figure = plots.paths(dataset, 0.8, limit=2)
    assert titles(figure) == ["total", "output[food]"]
    assert "1 left out" in figure.get_suptitle()
    draws = dataset["output"].sel(policy="tax", sector="food")
    np.testing.assert_allclose(figure.axes[1].lines[2].get_ydata(), draws.mean("draw"))


def test_a_curve_has_the_quantiles_of_its_draws():
    draws = np.arange(101.0) + [[1000], [0]]
    axes = plots.curve([2, 1], draws, 0.9, "cost", "demand").axes[0]
    np.testing.assert_allclose(axes.lines[0].get_xydata(), [[1, 50], [2, 1050]])
    corners = np.unique(axes.collections[0].get_paths()[0].vertices[:, 1])
    np.testing.assert_allclose(corners, [5, 95, 1005, 1095])
    with pytest.raises(SpecificationError, match="shape"):
        plots.curve([1, 2], draws.T, 0.9, "", "")
    with pytest.raises(SpecificationError, match="between 0 and 1"):
        plots.curve([1, 2], draws, 90, "", "")


def test_densities_are_true_and_a_wide_prior_does_not_hide_the_posterior():
    prior, posterior = (examples.sample(1, scale, draws=5000, plants=3) for scale in (1000, 1))
    figure = plots.prior_posterior(prior[["slope"]], posterior, limit=2)
    assert titles(figure) == ["cost", "slope[0]"] and "4 left out" in figure.get_suptitle()
    axes = figure.axes[1]
    for line, scale in zip(axes.lines, (1, 1000), strict=True):
        x, density = line.get_data()
        np.testing.assert_allclose(density, stats.norm.pdf(x, 1, scale), atol=0.025 / scale)
    assert np.ptp(axes.get_xlim()) < 25


def test_constant_and_undefined_draws_are_drawn():
    posterior = examples.sample(plants=1)
    posterior["slope"][...] = [0, np.nan]
    for figure in (plots.prior_posterior(posterior, posterior), plots.traces(posterior)):
        figure.savefig(io.BytesIO())
        assert len(figure.axes) == 4


def test_predictive_places_observations_on_the_scale_of_their_bands():
    table = examples.predictive(("inside", "above", "far_below", "constant"))
    table.loc["constant", ["lower", "upper"]] = 0.2
    _, dots, arrows = plots.predictive(table).axes[0].collections
    np.testing.assert_allclose(dots.get_offsets(), [[0.2, 0], [1.5, 1], [0, 3]])
    assert arrows.get_offsets().tolist() == [[-3, 2]]


@pytest.mark.parametrize(("count", "draws"), [(40, 19), (100, 199)])
def test_the_rank_band_holds_95_percent_of_uniform_samples(count, draws):
    cuts, lower, upper = uniform_band(count, draws)
    ranks = np.random.default_rng(5).integers(0, draws + 1, (4000, count, 1))
    below = (ranks < cuts).sum(axis=1)
    assert ((lower <= below) & (below <= upper)).all(axis=1).mean() == pytest.approx(0.95, abs=0.02)


def test_ranks_that_are_not_uniform_are_red():
    ranks = pd.DataFrame({"right": np.arange(100), "biased": np.arange(100) // 2})
    assert [axes.lines[0].get_color() for axes in plots.ranks(ranks, 99).axes] == [INK, RED]


def test_users_text_is_never_mathtext():
    policies = ("baseline", MATH, "_hidden")
    paths = examples.paths(policies, (MATH,)).assign_coords(year=["$\\x$"] * 20).rename(year=MATH)
    figures = [
        plots.effects(examples.effects(policies, (MATH,)), 0.9),
        plots.curve([1, 2], np.eye(2), 0.9, MATH, MATH),
        plots.traces(examples.sample(name=MATH), limit=1),
        plots.predictive(examples.predictive((MATH,))),
        plots.ranks(pd.DataFrame({MATH: [0, 1]}), 1),
        plots.paths(paths, 0.9),
    ]
    for figure in figures:
        figure.savefig(io.BytesIO(), dpi=40)  # mathtext would fail to parse
    assert tuple(text.get_text() for text in figures[-1].legends[0].get_texts()) == policies


def test_a_notebook_displays_a_figure_that_pyplot_does_not_hold():
    figure = plots.curve([1, 2], np.eye(2), 0.9, "x", "y")
    assert figure.canvas.manager is None
    assert "image/png" in DisplayFormatter().format(figure)[0]
