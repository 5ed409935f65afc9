from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesdyn as bd
from bayesdyn.studies import macro
from tests.reference.macro import real_tables

# Made-up figures, in the layout of BEA's summary and detail use tables.
SUMMARY = """The Use of Commodities by Industries
(Millions of dollars)
2012

,Commodities/Industries,111CA,321,3361MV,,F010,F02E,
IOCode,Name,Farms,Wood products,Motor vehicles,Total Intermediate,Consumption,Equipment,Total
111CA,Farms,"1,200",30,...,1230,500,...,1730
321,Wood products,10,200,-2,208,40,5,253
3361MV,Motor vehicles,20,...,900,920,700,300,1920
Used,Scrap,1,2,3,6,9,-4,11
,Total Intermediate,1231,232,901,...,...,...,...
V001,Compensation of employees,50,60,70,...,...,...,...

Note. Detail may not add to total due to rounding.
"""
DETAIL = """,,Oilseed farming,Grain farming,Sawmills,Total Intermediate,Personal consumption
Code,Commodity Description,1111A0,1111B0,321100,T001,F01000
1111A0,Oilseed farming,1,2,3,6,10
1111B0,Grain farming,4,,6,10,20
321100,Sawmills,7,8,9,24,5
T005,Total Intermediate,12,10,18,,
V00100,Compensation of employees,1,1,1,,
"""


@pytest.fixture
def tables():
    return macro.simulate(units=30, periods=5, sectors=3)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_summary_use_table(tmp_path, suffix):
    path = tmp_path / "use.csv"
    path.write_text(SUMMARY)
    if suffix == ".xlsx":
        cells = pd.read_csv(path, names=range(9), dtype=str, skip_blank_lines=False)
        cells.to_excel(path := path.with_suffix(suffix), header=False, index=False)
    with pytest.warns(UserWarning) as said:
        read = macro.read_bea(path)
    assert [str(warning.message) for warning in said] == [
        "Codes with only a row or only a column were left out: Used.",
        "1 negative purchases were set to 0.",
    ]
    assert list(read["sectors"]["name"]) == ["Farms", "Wood products", "Motor vehicles"]
    assert list(read["sectors"]["consumption_share"]) == [500, 40, 700]
    assert list(read["input_output"]["value"]) == [1200, 10, 20, 30, 200, 0, 0, 0, 900]

    index = pd.DataFrame({"year": [1, 2], "epa_index": [1, 2]})
    sectors = read["sectors"].assign(release_share=1)
    direct, long = (macro.Model(None, index, sectors, t) for t in (path, read["input_output"]))
    assert_allclose(direct.network.omega, long.network.omega)
    assert any("negative" in note for note in direct.notes)


def test_detail_use_table_is_added_up(tmp_path):
    (path := tmp_path / "use.csv").write_text(DETAIL)
    read = macro.read_bea(path, digits=3)
    assert list(read["sectors"]["consumption_share"]) == [30, 5]
    assert list(read["input_output"]["value"]) == [7, 15, 9, 9]
    assert list(macro.read_bea(path, sectors=[321], digits=3)["input_output"]["value"]) == [9]
    path.write_text(DETAIL.replace(",4,", ",four,"))
    with pytest.raises(bd.DataError, match="line 4, column '1111A0'"):
        macro.read_bea(path)


def test_the_example_files_are_the_simulated_economy():
    folder = Path(__file__).parents[3] / "data" / "macro" / "simulated"
    read = macro.Model(**{path.stem: path for path in folder.iterdir()})
    made = macro.Model(**macro.simulate(units=450, periods=8, sectors=3))
    assert_allclose(read.estimate("least_squares"), made.estimate("least_squares"), atol=1e-3)
    assert_allclose(read.network.omega, made.network.omega, atol=1e-4)


def test_both_real_layouts_give_one_omega(real_data):
    omega = real_data("macro/bea_omega_2012.csv")
    for table in (omega, real_data("macro/bea_use_2012.csv"), pd.read_csv(omega, index_col=0)):
        model = macro.Model(**real_tables(real_data) | {"input_output": table})
        assert_allclose(model.network.omega, pd.read_csv(omega, index_col=0), atol=1e-9)


@pytest.mark.parametrize(
    ("table", "rows", "column", "value", "message"),
    [
        ("plants", 3, "capital", -1.0, "row 3, column 'capital'"),
        ("plants", 1, "year", 1999, "1999"),
        ("plants", 1, "sector", 313, "sector"),
        ("plants", slice(0, 4), "sector", 999, "unknown sector"),
        ("plants", slice(0, 49), "labor", 2.0, "'labor' is the same"),
        ("plants", slice(0, 44), "labor", 0.0, "fewer than 3 plants"),
        ("regulation", 0, "epa_index", 0.0, "0 in the first year"),
        ("regulation", 0, "year", 2004, "no row for sector 311 in 1999"),
        ("sectors", slice(None), "release_share", 0.0, "every share is 0"),
        ("sectors", 0, "labor_elasticity", 0.2, "must come together"),
        ("input_output", slice(0, 2), "value", 0.0, "311 buys from none"),
        ("input_output", 0, "seller", 999, "unknown sector"),
    ],
)
def test_bad_tables_are_refused(tables, table, rows, column, value, message):
    tables[table].loc[rows, column] = value
    with pytest.raises(bd.DataError, match=message):
        macro.Model(**tables, parts=None if table == "plants" else ["regulation"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"classes": 2}, "no latent classes"),
        ({"regressions": ["profit"]}, "Unknown column"),
        ({"regressions": ["labor"], "parts": ["production"]}, "`regressions` needs"),
        ({"labor": ["capital"]}, "name of its own"),
        ({"max_returns_to_scale": 1}, "less than 1"),
        ({"method": "proxy"}, "needs 20 plants"),
        ({"parts": "regulation", "regulation": None}, "needs the table 'regulation'"),
    ],
)
def test_bad_settings_are_refused(tables, settings, message):
    with pytest.raises(bd.SpecificationError, match=message):
        macro.Model(**tables | settings)


def test_zero_and_missing_levels_are_dropped_and_counted(tables):
    plants = tables["plants"]
    without = macro.Model(**tables | {"plants": plants.drop([2, 7])})
    plants.loc[[2, 7], "releases"] = 0.0, np.nan
    model = macro.Model(**tables)
    assert sum("drops 2 rows" in note for note in model.notes) == 2
    pd.testing.assert_frame_equal(
        model.estimate("least_squares"), without.estimate("least_squares")
    )


def test_a_national_index_cannot_identify_kappa_1(tables):
    tables["regulation"] = tables["regulation"].query("sector == 311").drop(columns="sector")
    with pytest.raises(bd.SpecificationError, match="absorb kappa_1"):
        macro.Model(**tables)
    assert "kappa_1 is not fitted" in macro.Model(**tables, parts=["production"]).caveats[0]


def test_counterfactuals_say_what_they_lack(tables):
    plants = tables["plants"]
    for changed, message in [
        ({"input_output": None}, "Pass input_output"),
        ({"plants": plants.drop(columns="releases")}, "no releases"),
        ({"plants": plants.query("sector != 313")}, "no plants are in sector 313"),
    ]:
        with pytest.raises(bd.SpecificationError, match=message):
            macro.Model(**tables | changed).outcomes({})
