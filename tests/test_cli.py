import subprocess
import sys

import pandas as pd
import pytest

import bayesdyn as bd
from bayesdyn.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, and returns its exit code and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["bayesdyn", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    assert run("simulate bus --out fleet.csv")[0] == 0
    return run


def test_from_the_real_file_to_a_report(command, real_data, tmp_path):
    assert command("fit bus --out fit.nc", real_data("bus/rust_bus.csv"))[0] == 0
    fit = bd.load("fit.nc")
    summary = fit.summary()
    assert summary["r_hat"].max() <= 1.01 and summary["ess_bulk"].min() >= 400
    assert not fit.idata.sample_stats["diverging"].any()
    assert command("counterfactual fit.nc --out effects.csv")[0] == 0
    assert len(pd.read_csv("effects.csv")) == 6
    assert command("report fit.nc --out report.html")[0] == 0
    assert "half_replacement_cost" in (tmp_path / "report.html").read_text().replace("<wbr>", "")


def test_another_process_gives_the_same_counterfactuals(command):
    from bayesdyn.studies import bus

    fit = bus.Model("fleet.csv").fit(progress=False)
    fit.save("fit.nc")
    words = [
        "counterfactual",
        "fit.nc",
        "--predictive",
        "--draws",
        "30",
        "--out",
        "effects.parquet",
    ]
    subprocess.run([sys.executable, "-m", "bayesdyn", *words], check=True)
    there = pd.read_parquet("effects.parquet").set_index(["policy", "outcome"])
    assert there.equals(fit.counterfactual(draws=30, predictive=True).summary())


def test_columns_settings_and_a_fit_that_does_not_converge(command):
    pd.read_csv("fleet.csv").rename(columns={"bus": "Vehicle"}).to_csv("mine.csv", index=False)
    assert "4,292 rows" in command("check bus mine.csv --column bus=Vehicle")[1]
    code, text = command(
        "fit bus mine.csv --column bus=Vehicle --set states=95 --draws 10 --out f.nc"
    )
    assert code == 3 and "NOT converged" in text and bd.load("f.nc").model.settings.states == 95
    assert command("counterfactual f.nc --policy half_replacement_cost --out e.csv")[0] == 3
    assert not pd.read_csv("e.csv")["converged"].any()


def test_calibrate(command, tmp_path):
    code, text = command("calibrate bus fleet.csv --replications 2 --draws 60 --out checks")
    assert code == 0 and "coverage" in text
    assert {p.name for p in (tmp_path / "checks").iterdir()} == {
        "coverage.csv",
        "ranks.csv",
        "ranks.png",
    }


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit buss fleet.csv --out f.nc", "Did you mean 'bus'"),
        ("fit bus absent.csv --out f.nc", "absent.csv"),
        ("fit bus fleet.csv --out fleet.csv", "destroy an input"),
        ("fit bus fleet.csv --out fleet.csv/f.nc", "not a folder"),
        ("fit bus fleet.csv --out f.nc --set discount=1", "less than 1"),
        ("fit bus fleet.csv --out f.nc --set beta=0.9", "Known names: discount"),
        ("fit bus fleet.csv --out f.nc --set discount", "NAME=VALUE"),
        ("fit bus fleet.csv --out f.nc --table prices=p.csv", "Unknown table"),
        ("fit bus fleet.csv --out f.nc --classes 99", "from 1 to 20"),
        ("counterfactual fleet.csv --out e.csv", "not a whole saved fit"),
        ("report absent.nc --out r.html", "no file absent.nc"),
        ("simulate bus --out s.csv --units 40000000", "limit"),
    ],
)
def test_bad_input_exits_with_2_and_the_cause(command, line, message):
    code, text = command(line)
    assert code == 2 and message in text
