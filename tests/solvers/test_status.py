import numpy as np
import pytest
from models import problem
from spectral_gmam.problems import AllenCahnCahnHilliard, BurgersHuxley, MaierStein

import spectral_gmam as sg
from spectral_gmam._status import Status


def interrupt(step):
    if step.iteration == 5:
        raise KeyboardInterrupt


# The unforced y can only fall, and yet is no conserved quantity.
ONE_WAY = problem(components=("x", "y"), R=lambda p: -p, noise=lambda p, eta: (eta[0], 0))
# Ripples far finer than any mesh may become.
RIPPLED = problem(R=lambda x: -x + 0.5 * x * np.sin(1e6 * x))
UNDAMPED = problem(components=("x", "p"), R=lambda p: (p[1], -p[0]))
TRIGGERS = {
    "max_iterations": (MaierStein(), {"max_iterations": 3}),
    "under_resolved": (BurgersHuxley(basis=sg.Fourier(8)), {}),
    "stalled": (RIPPLED, {"start": 0, "end": 1}),
    "diverged": (AllenCahnCahnHilliard(), {"step": 1e3}),
    "unreachable": (ONE_WAY, {"start": 0, "end": 1}),
    "wandering": (UNDAMPED, {"start": (1, 0), "end": (0, 2)}),
    "interrupted": (MaierStein(), {"callback": interrupt}),
    "stopped": (MaierStein(), {"callback": lambda step: step.iteration == 4}),
}


@pytest.mark.parametrize(
    "status",
    [
        pytest.param(s.label, marks=[pytest.mark.study] * (s is Status.STALLED))
        for s in Status
        if s is not Status.CONVERGED
    ],
)
def test_every_failure_raises_and_keeps_the_last_path(status):
    model, options = TRIGGERS[status]
    with pytest.raises(sg.ConvergenceError, match=status) as caught:
        sg.solve(model, **options)
    path = caught.value.result
    assert path.status == status and not path.converged
    assert np.isfinite(path.phi).all() and np.isfinite(path.action)


def test_a_fixed_step_that_oscillates_for_ever_has_diverged():
    path = sg.solve(BurgersHuxley(basis=sg.Fourier(32)), step=0.2, strict=False)
    assert path.status == "diverged"


def test_without_strict_the_path_is_returned_and_can_be_continued():
    path = sg.solve(MaierStein(), max_iterations=10, strict=False)
    assert not path.converged and path.sizes["iteration"] == 10
    assert float(sg.solve(MaierStein(), initial=path).action) == pytest.approx(0.3400414, rel=1e-5)


@pytest.mark.parametrize("kind", [sg.Fourier, sg.Sine])
def test_an_end_with_content_beyond_the_modes_is_under_resolved(kind):
    line = kind(16)
    end = np.sin(2 * np.pi * line.x) + 0.1 * (-1) ** np.arange(16)
    model = problem(basis=line, L=lambda u: 0.01 * line.dx(u, 2) - u)
    path = sg.solve(model, 0, end, strict=False)
    assert path.status == "under_resolved" and path.suggested_points > 16
    assert path.action_error > 0.1
