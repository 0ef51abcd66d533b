"""Default solves against values found independently. The gallery names their sources."""

import numpy as np
import pytest
from models import DIRICHLET_BARRIER, NEUMANN_BARRIER, allen_cahn, arches, assert_action, solved

import spectral_gmam as sg
from spectral_gmam import problems as p

# The values are strings, so that their last digit is known. A symmetric system has only one.
TABLE = [
    (p.AllenCahnCahnHilliard(), "0.355583"),
    (p.BurgersHuxley(), "0.397930"),
    (p.BurgersHuxley(alpha=0), "0.37319245"),
    (p.MaierStein(10), "0.340041403"),
    (p.MaierStein(5), "0.483069709"),
    (p.MaierStein(3), "0.500000000000"),
    (p.ReducedAllenCahnCahnHilliard(0.01), "0.744246"),
    (p.ReducedAllenCahnCahnHilliard(0.1), "0.839833"),
    (p.ReducedAllenCahnCahnHilliard(0.5), "0.782991"),
    (p.ReducedAllenCahnCahnHilliard(1), "0.460039"),
    (p.ReducedAllenCahnCahnHilliard(1.5), "0.083333333333"),
    (p.Egger(), "3.57288", "10.04381"),
    (p.CharneyDeVore(), "0.060332", "0.059749"),
    (p.Voter(), "0.9274"),
    (p.ReactionDiffusion(), "0.0116028", "0.00951073"),
    (p.ReactionDiffusion(cells=1), "0.00727165708", "0.00475536486"),
    (p.SlowFast(), "18.147", "2.045849"),
    (p.AllenCahn(0.02), "0.26652110"),
    (p.AllenCahn(0.01), "0.18856018"),
]


@pytest.mark.parametrize("backward", [False, True], ids=["forward", "backward"])
@pytest.mark.parametrize("row", TABLE, ids=lambda row: f"{type(row[0]).__name__}-{row[1]}")
def test_reference_action(row, backward):
    model, value = row[0], row[-1 if backward else 1]
    path = solved(model, *list(model.states())[::-1]) if backward else solved(model)
    assert_action(path, float(value), last_digit=2 * 10.0 ** -len(value.split(".")[1]))
    assert path.action_error <= 1e-5 * path.action


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-7, 1e-9])
def test_the_tolerance_is_delivered(tol):
    assert_action(sg.solve(p.MaierStein(), tol=tol), 0.340041403, tol, last_digit=5e-10)


def test_the_mean_leaves_zero_along_the_slow_manifold():
    assert abs(solved(p.AllenCahnCahnHilliard()).phi.mean("x")).max() > 0.5


@pytest.mark.parametrize(
    ("model", "truth"), [(p.MaierStein(), 0.340041403), (p.BurgersHuxley(), 0.397930)]
)
def test_a_straight_start_is_no_trap(model, truth):
    straight = np.linspace(*model.states().values(), 11)
    assert_action(sg.solve(model, initial=list(straight)), truth, last_digit=2e-6)


@pytest.mark.parametrize("basis", [sg.Chebyshev(48, bc="neumann"), sg.Cosine(24) * sg.Cosine(24)])
def test_neumann_barrier(basis):
    assert_action(sg.solve(allen_cahn(basis), -1, 1), NEUMANN_BARRIER, last_digit=1e-8)


@pytest.mark.parametrize("basis", [sg.Sine(64), sg.Chebyshev(48)])
def test_dirichlet_barrier(basis):
    path = sg.solve(allen_cahn(basis, 0.01, states=arches(basis)))
    assert_action(path, DIRICHLET_BARRIER, last_digit=1e-8)


@pytest.mark.parametrize("kind", [sg.Cosine, sg.Sine, sg.Chebyshev])
def test_convergence_in_space_is_spectral(kind):
    def error(size):
        basis, neumann = kind(size), kind is sg.Cosine
        model = allen_cahn(basis) if neumann else allen_cahn(basis, 0.01, states=arches(basis))
        action = float(sg.solve(model, tol=1e-8, strict=False).action)
        return abs(action - (NEUMANN_BARRIER if neumann else DIRICHLET_BARRIER))

    sizes = {sg.Cosine: (4, 6, 8), sg.Sine: (4, 8, 12), sg.Chebyshev: (8, 16, 24)}[kind]
    orders = -np.diff(np.log([error(size) for size in sizes])) / np.diff(np.log(sizes))
    # An algebraic error would have a constant order.
    assert orders[1] > max(8, orders[0] + 2)


def test_a_coarse_basis_says_so_and_suggests_a_size():
    coarse = sg.solve(p.BurgersHuxley(basis=sg.Fourier(12)), strict=False)
    assert coarse.status == "under_resolved" and "points should do" in coarse.message.item()
    assert abs(coarse.action - 0.397930) <= 3 * coarse.action_error
    finer = p.BurgersHuxley(basis=sg.Fourier(coarse.suggested_points.item()))
    assert_action(sg.solve(finer, initial=coarse), 0.397930, last_digit=2e-6)


@pytest.mark.study
def test_a_chain_of_forty_cells():
    # One front crosses the chain, so the cost lies between that of one cell and that of a few.
    path = sg.solve(p.ReactionDiffusion(cells=40))
    assert 0.0116028 < path.action < 4 * 0.00727165708
    assert path.phi.min() > 0


@pytest.mark.study
@pytest.mark.parametrize("shape", [(64, 64), (32, 32, 32)], ids=str)
def test_allen_cahn_in_a_square_and_a_cube(shape):
    path = sg.solve(p.AllenCahn(basis=np.prod([sg.Cosine(size) for size in shape])))
    assert_action(path, NEUMANN_BARRIER, last_digit=1e-8)


@pytest.mark.study
def test_where_a_jump_ends_does_not_depend_on_the_meshes_on_the_way():
    paths = [sg.solve(p.SlowFast(), tol=tol) for tol in (7e-6, 9e-6, 1.1e-5)]
    assert np.ptp([path.action for path in paths]) < 2 * max(path.action_error for path in paths)
