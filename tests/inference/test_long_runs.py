"""Checkpoints, clusters and calibration."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest
import xarray as xr

import bayesdyn as bd
from bayesdyn.inference import Likelihood
from bayesdyn.studies import bus

SHORT = {"draws": 100, "tune": 60, "progress": False}


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_killed_fit_resumes_to_the_same_draws(model, panel, tmp_path):
    panel.to_csv(tmp_path / "panel.csv", index=False)
    folder = tmp_path / "parts"
    line = "fit bus panel.csv --out fit.nc --draws 5000 --cores 1 --checkpoint parts"
    command = [sys.executable, "-m", "bayesdyn", *line.split()]
    with subprocess.Popen(command, cwd=tmp_path) as process:
        wait_for(lambda: (folder / "sampling-1.npz").exists() or process.poll() is not None)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in folder.glob("sampling-*")}
    assert 2 <= len(kept) < 4
    resumed = model.fit(draws=5000, checkpoint=folder, progress=False)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    xr.testing.assert_identical(resumed.posterior, model.fit(draws=5000, progress=False).posterior)


def test_a_checkpoint_of_another_run_is_refused_and_a_damaged_part_redone(fit, panel, tmp_path):
    bus.Model(panel).fit(checkpoint=tmp_path, progress=False)
    for other, seed in ((bus.Model(panel), 2), (bus.Model(panel.head(900)), 1)):
        with pytest.raises(bd.SpecificationError, match="belongs to a run with other"):
            other.fit(checkpoint=tmp_path, seed=seed)
    (tmp_path / "sampling-0.npz").write_bytes(b"PK")
    assert bus.Model(panel).fit(checkpoint=tmp_path, progress=False).posterior.equals(fit.posterior)


def test_an_interrupt_stops_the_chains_and_returns_no_fit(fit, model):
    timer = threading.Timer(1.0, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        model.fit(draws=1_000_000, progress=False)


def test_a_cluster_gives_the_local_results_even_if_a_worker_dies(fit, model, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster, cluster.get_client() as client:
        assert model.fit(client=client, progress=False).posterior.equals(fit.posterior)
        there = fit.counterfactual(draws=20, predictive=True, client=client)
        assert there.draws.equals(fit.counterfactual(draws=20, predictive=True).draws)
        victim = next(iter(client.run(os.getpid).values()))

        def kill_on_the_way():
            wait_for(lambda: any(tmp_path.glob("calibrating-*")))
            os.kill(victim, signal.SIGKILL)

        killer = threading.Thread(target=kill_on_the_way)
        killer.start()
        ranks = model.calibrate(6, client=client, checkpoint=tmp_path, **SHORT).ranks
        assert not killer.is_alive()
    assert ranks.equals(model.calibrate(6, **SHORT).ranks)


class Overconfident(bus.Model):
    """Counts every observation nine times."""

    def likelihood(self, p):
        right = super().likelihood(p)
        return Likelihood(9 * right.terms, extra=9 * right.extra)


def test_calibration_passes_the_right_likelihood_and_catches_a_wrong_one():
    right = bus.calibration()
    wrong = Overconfident(right.tables["panel"], priors=right.priors)
    passed, failed = (model.calibrate(15, **SHORT) for model in (right, wrong))
    assert passed.passed and not failed.passed and "FAILED" in repr(failed)
    assert failed.coverage().loc["parameter", "coverage"] < 0.6
    assert list(passed.coverage().index) == ["parameter", "counterfactual", "likelihood"]
    assert len(passed.plot().axes) >= passed.ranks.shape[1]
