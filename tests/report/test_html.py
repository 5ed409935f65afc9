import re
from html import unescape

import numpy as np
import pandas as pd
import pytest

from bayesdyn.errors import DataError
from bayesdyn.report.html import write_report
from tests.report import examples
from tests.report.examples import MARKUP


@pytest.fixture
def render(tmp_path):
    def render(report):
        write_report(report, tmp_path / "report.html")
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return render


def words(page):
    return " ".join(unescape(re.sub(r"<style>.*?</style>|<[^>]*>", "", page, flags=re.S)).split())


def test_a_converged_fit_says_so_and_absent_parts_are_left_out(render):
    page = render(examples.minimal())
    assert "The fit has converged." in page and "not converged" not in page.lower()
    assert "Counterfactuals" not in page and "Predictive" not in page
    assert "<td>7.4</td><td>1,800</td><td>1.002</td>" in page
    assert render(examples.minimal()) == page


def test_an_unconverged_fit_says_so_beside_the_counterfactuals(render):
    report = examples.minimal(converged=False, problems=["Run longer."], effects=examples.effects())
    page = render(report)
    assert "has converged" not in page and "<title>NOT CONVERGED" in page
    assert page.index("Run longer.") < page.index("<section")
    assert "Not converged." in re.search('id="counterfactuals".*?<img', page, re.S)[0]


def test_the_report_names_what_the_prior_drives_and_the_model_misses(render):
    sensitivity = pd.DataFrame({"shift": [0.9, 0.1], "prior_driven": [True, False]}, ["a", "b"])
    text = words(
        render(examples.minimal(sensitivity=sensitivity, predictive=examples.predictive()))
    )
    assert "Driven by the prior: a." in text and "a is driven by its prior" in text
    assert "2 of 3 observed statistics (share_replaced, longest_spell)" in text
    text = words(render(examples.minimal(sensitivity=sensitivity[1:])))
    assert "No parameter is driven by its prior." in text


def test_users_text_is_escaped_and_nothing_is_fetched(render):
    page = render(examples.labelled(MARKUP))
    assert "<script" not in page and "<img src=x" not in page and MARKUP in words(page)
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="(.*?)"', page))


def test_long_tables_are_cut_but_keep_the_rows_that_fall_short(render):
    summary = pd.DataFrame({"r_hat": np.r_[np.ones(999), 1.5]}, [f"p{i}" for i in range(1000)])
    text = words(render(examples.minimal(summary=summary, tables={"Long": summary[:900]})))
    assert "p9991.500" in text and "300 of 1,000 rows" in text
    assert "The first 300 of 900 rows are shown" in text


def test_a_bad_path_is_refused(tmp_path):
    with pytest.raises(DataError, match="it is a folder"):
        write_report(examples.minimal(), tmp_path)
