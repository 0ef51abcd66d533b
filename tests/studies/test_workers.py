import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from spectral_gmam.problems import MaierStein

import spectral_gmam as sg

BETAS = np.linspace(3, 10, 12)


def local_problem(marker=None):
    """Return a problem that pickle cannot send. The first worker to find ``marker`` dies."""

    class Local(MaierStein):
        def R(self, phi):
            if marker and self.beta == BETAS[3] and os.path.exists(marker):
                os.remove(marker)
                os.kill(os.getpid(), signal.SIGKILL)
            return super().R(phi)

    return Local()


@pytest.mark.parametrize(
    "make",
    [
        lambda: ThreadPoolExecutor(3),
        lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    ],
    ids=["threads", "processes"],
)
def test_results_do_not_depend_on_the_workers(make):
    def studies(pool):
        yield sg.sweep(local_problem(), beta=BETAS, executor=pool)
        yield sg.explore(local_problem(), attempts=2, executor=pool)

    with make() as pool:
        for alone, shared in zip(studies(None), studies(pool), strict=True):
            assert shared.identical(alone)


def test_a_dask_cluster_survives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    (marker := tmp_path / "kill").touch()
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, distributed.Client(cluster) as client:
        sweep = sg.sweep(local_problem(str(marker)), beta=BETAS, executor=client)
    assert not marker.exists()
    assert sweep.identical(sg.sweep(local_problem(), beta=BETAS))


def test_a_number_is_no_executor():
    with pytest.raises(sg.ProblemError, match="ProcessPoolExecutor"):
        sg.sweep(MaierStein(), beta=BETAS, executor=2)


def test_the_recipe_for_a_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    dask, file = [sys.executable, "-m", "dask"], str(tmp_path / "scheduler.json")
    shared = ["--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    commands = (
        ["scheduler", "--port", "0", *shared],
        ["worker", "--nthreads", "1", "--no-nanny", *shared],
    )
    processes = [subprocess.Popen([*dask, *command], cwd=tmp_path) for command in commands]
    try:
        with distributed.Client(scheduler_file=file, timeout=60) as client:
            sweep = sg.sweep(
                MaierStein(), beta=[2, 3], executor=client, checkpoint=tmp_path / "s.nc"
            )
            sg.save(sweep, tmp_path / "whole.nc")
            assert sg.load(tmp_path / "whole.nc").identical(sg.load(tmp_path / "s.nc"))
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert sweep.action.values == pytest.approx([0.5, 0.5], rel=1e-5)
