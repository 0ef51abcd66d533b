import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from models import ROOT, assert_action, double_well, solved
from spectral_gmam.problems import BurgersHuxley, Egger, MaierStein

import spectral_gmam as sg

# It writes after every iteration, so that a kill is likely to land in a write.
ENDLESS = """
import signal, sys, spectral_gmam as sg
signal.signal(signal.SIGINT, signal.default_int_handler)  # Background jobs ignore it.
from spectral_gmam._studies import checkpoint
checkpoint._LEAST_INTERVAL = checkpoint._WORK_PER_WRITE = 0
def announce(step):
    print(step.iteration, flush=True)
    if step.iteration > 30:
        sys.stdin.read()
sg.solve(sg.problems.Egger(), checkpoint=sys.argv[1], callback=announce)
"""


def signalled(file, number, delay):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", ENDLESS, file], text=True, **pipes) as process:
        process.stdout.readline()
        time.sleep(delay)
        process.send_signal(number)
        process.wait(60)
        return process.stderr.read()


@pytest.mark.parametrize("delay", np.random.default_rng(0).uniform(0, 0.5, 4).round(3))
def test_a_killed_solve_resumes(tmp_path, delay):
    signalled(tmp_path / "run.nc", signal.SIGKILL, delay)
    kept = sg.load(tmp_path / "run.nc")
    assert not kept.converged and np.isfinite(kept.phi).all()
    path = sg.solve(Egger(), checkpoint=tmp_path / "run.nc")
    assert_action(path, 3.57288, last_digit=1e-5)
    assert path.action_history[: kept.sizes["iteration"]].equals(kept.action_history)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_last_path(tmp_path, number):
    assert "ConvergenceError: interrupted" in signalled(tmp_path / "run.nc", number, 0.1)
    assert sg.load(tmp_path / "run.nc").status == "interrupted"
    assert os.listdir(tmp_path) == ["run.nc"]


@pytest.mark.parametrize("stop", [3, 35, 50])
def test_an_spde_resumes_to_the_same_answer(tmp_path, stop):
    options = {"checkpoint": tmp_path / "run.nc", "strict": False}
    assert not sg.solve(BurgersHuxley(), max_iterations=stop, **options).converged
    assert_action(sg.solve(BurgersHuxley(), **options), 0.397930, last_digit=2e-6)


def test_a_finished_checkpoint_is_returned_without_work(tmp_path):
    first = sg.solve(MaierStein(), checkpoint=tmp_path / "run.nc")
    again = sg.solve(MaierStein(), checkpoint=tmp_path / "run.nc", callback=pytest.fail)
    assert again.identical(first)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ((MaierStein(),), (MaierStein(5),), "beta"),
        ((MaierStein(),), (Egger(),), "problem"),
        ((MaierStein(),), (MaierStein(), "plus", "minus"), "end states"),
        ((double_well(),), (double_well(R=lambda x: x - x**5),), "equations"),
    ],
)
def test_the_checkpoint_of_another_problem_is_refused_and_kept(tmp_path, first, second, words):
    file = tmp_path / "run.nc"
    sg.solve(*first, checkpoint=file)
    before = file.read_bytes()
    with pytest.raises(sg.ProblemError, match=f"another problem.*{words}"):
        sg.solve(*second, checkpoint=file)
    assert file.read_bytes() == before


def test_a_saved_result_restarts_at_another_resolution_and_parameter(tmp_path):
    sg.save(solved(BurgersHuxley()), tmp_path / "path.nc")
    model = BurgersHuxley(alpha=0, basis=sg.Fourier(96))
    assert_action(
        sg.solve(model, initial=sg.load(tmp_path / "path.nc")), 0.37319245, last_digit=1e-8
    )


def test_checkpoints_of_release_1_resume(tmp_path):
    for name in ("solve", "sweep"):
        shutil.copy(ROOT / f"tests/studies/release_1_{name}.nc", tmp_path / f"{name}.nc")
    options = {"images": 21, "checkpoint": tmp_path / "solve.nc"}
    assert_action(sg.solve(MaierStein(), **options), 0.340041403, last_digit=1e-9)
    sweep = sg.sweep(MaierStein(), beta=[5, 10], images=21, checkpoint=tmp_path / "sweep.nc")
    assert sweep.action.values == pytest.approx([0.483069709, 0.340041403], rel=1e-5)
