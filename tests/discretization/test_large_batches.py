"""Sparse matrices, blocks and threads must give what the plain evaluation gives."""

import threading

import numpy as np
import pytest
from models import problem

import spectral_gmam as sg
from spectral_gmam import _threads
from spectral_gmam._discretization import mobility
from spectral_gmam._discretization.model import Model

CELLS = 20
UNIT, RNG = np.eye(CELLS), np.random.default_rng(0)


def ring(extra=lambda phi: []):
    def jumps(phi):
        hops = [(x, UNIT[(i + 1) % CELLS] - UNIT[i]) for i, x in enumerate(phi)]
        births = [(1 + phi[i - 1] * x, UNIT[i]) for i, x in enumerate(phi)]
        return hops + births + extra(phi)

    model = problem(sg.JumpProblem, components=[f"x{i}" for i in range(CELLS)], jumps=jumps)
    return Model(model, 1, 2).system(())


def test_a_ring_takes_few_probes_and_a_narrow_band():
    system, states = ring(), RNG.uniform(1, 2, (6, CELLS))
    lattice = system.lattice(states)
    assert lattice.colours.max() < 5 and lattice.reach <= 2
    states[3, 7] = np.nan
    point = system.at(states).with_momenta(RNG.uniform(-0.3, 0.3, states.shape))
    good = [0, 1, 2, 4, 5]
    for apply in (point.jacobian, point.mobility, point.curvature):
        assert point.columns(apply)[:, good] == pytest.approx(apply(UNIT[:, None])[:, good])
    pushes = RNG.standard_normal((2, *states.shape))
    found = mobility.inverse(point, 0.1, np.ones(CELLS))(pushes)
    assert (point.mobility(found) + 0.1 * found)[:, good] == pytest.approx(pushes[:, good])
    assert np.isnan(found[:, 3]).all()


def test_a_coupling_that_switches_on_later_is_not_lost():
    system = ring(lambda phi: [(np.maximum(phi[0] - 3, 0), UNIT[10])])
    assert system.lattice(np.ones((1, CELLS))) is not None
    assert system.jacobians(np.full((1, CELLS), 4.0))[0, 10, 0] == pytest.approx(1)


@pytest.mark.parametrize("threads", [1, 3])
def test_blocks_agree_with_single_images(threads):
    basis = sg.Fourier(512)
    model = problem(basis=basis, R=lambda u, t: np.cos(t) * u**2 * basis.dx(u))
    system = Model(model, 0, 1, duration=1).system((512,))
    (states, momenta), times = RNG.standard_normal((2, 200, system.size)), np.linspace(0, 1, 200)
    directions = RNG.standard_normal((3, 1, system.size))
    with _threads.allowing(threads):
        point = system.at(states, times).with_momenta(momenta)
        force, curvature = point.force, point.curvature(directions)
    assert len(point.blocks) > 1
    for row in (0, 77, 199):
        alone = system.at(states[[row]], times[row]).with_momenta(momenta[[row]])
        assert force[row] == pytest.approx(alone.force[0], rel=1e-9, abs=1e-6)
        assert curvature[:, [row]] == pytest.approx(alone.curvature(directions), rel=1e-9, abs=1e-6)


def test_an_error_in_a_helper_reaches_the_caller():
    both = threading.Barrier(2, timeout=30)

    def work(_):
        both.wait()
        if threading.current_thread() is not threading.main_thread():
            raise KeyError

    with _threads.allowing(2), pytest.raises(KeyError):
        _threads.mapped(work, [0, 1])


def test_a_function_of_the_users_stays_on_the_calling_thread():
    callers = set()

    def opaque(u):
        callers.add(threading.get_ident())
        return np.vectorize(lambda x: float(x) ** 3)(np.asarray(u, float))

    with pytest.warns(UserWarning, match="cannot be traced"):
        system = Model(problem(basis=sg.Fourier(16), R=opaque), 0, 1).system((16,))
    with _threads.allowing(4):
        system.drift(np.ones((5000, system.size)))
    assert callers == {threading.get_ident()}
