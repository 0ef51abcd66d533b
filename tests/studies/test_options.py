import signal

import numpy as np
import pytest
from spectral_gmam.problems import AllenCahn, MaierStein
from threadpoolctl import threadpool_info

import spectral_gmam as sg


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tol": 0}, "tol must be a positive"),
        ({"tol": np.nan}, "tol must be a positive"),
        ({"tol": 2}, "tol is relative"),
        ({"method": "relax"}, "Did you mean 'relaxation'"),
        ({"images": 2}, "images must be a whole number from 5"),
        ({"max_iterations": 1.5}, "whole number"),
        ({"duration": -1}, "duration must be a positive"),
        ({"duration": 1, "step": 0.1}, "duration needs method='auto'"),
        ({"seed": -1}, "seed"),
        ({"callback": 3}, "callback must be a function"),
        ({"initial": "out.nc"}, "sg.load"),
        ({"initial": [(0, 0)]}, "at least two"),
        ({"checkpoint": "no/such/folder/a.nc"}, "does not exist"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(sg.ProblemError, match=words):
        sg.solve(MaierStein(), **options)


def test_misspelt_options():
    with pytest.raises(TypeError, match="tolerance"):
        sg.solve(MaierStein(), tolerance=1e-3)
    with pytest.raises(sg.ProblemError, match="Did you mean 'images'"):
        sg.explore(MaierStein(), imags=50)
    with pytest.raises(sg.ProblemError, match="Did you mean 'beta'"):
        sg.sweep(MaierStein(), betta=[1, 2])


def test_the_original_method_refuses_space():
    with pytest.raises(sg.ProblemError, match="without a basis"):
        sg.solve(AllenCahn(), method="original")


def test_progress_shows_action_and_residual_only_if_watched(capsys):
    sg.solve(MaierStein())
    assert capsys.readouterr() == ("", "")
    sg.solve(MaierStein(), progress=True)
    assert "action=0.34004" in (shown := capsys.readouterr().err) and "residual=" in shown


def test_the_callback_sees_the_history():
    steps = []
    path = sg.solve(MaierStein(), callback=steps.append)
    assert [step.action for step in steps] == path.action_history.values.tolist()


def test_a_solve_leaves_the_process_as_it_was():
    def settings():
        return threadpool_info(), np.geterr(), signal.getsignal(signal.SIGTERM)

    before = settings()
    sg.solve(MaierStein())
    assert settings() == before
