"""Lattices and networks of bistable cells, which are solved hop by hop."""

from itertools import permutations

import numpy as np
import pinned
import pytest
from models import assert_action, problem
from spectral_gmam.problems import ReactionDiffusion

import spectral_gmam as sg
from spectral_gmam._starts.forecast import Forecast
from spectral_gmam._starts.relays import Relay

CELLS = 13
CHAIN, TILTS = 0.07 * pinned.chain(CELLS), np.full(CELLS, 0.01)
SHUFFLED = np.random.default_rng(0).permutation(CELLS)


@pytest.fixture(scope="module")
def chain():
    model = pinned.model(CHAIN, TILTS)
    return model, sg.solve(model), pinned.least_action(CHAIN, TILTS)


def test_a_chain_switches_in_the_cheapest_of_all_orders(chain):
    _, path, least = chain
    assert_action(path, least)
    assert list(path.fixed_point_index) == [0, 1] * CELLS + [0]
    assert float(path.action_history[-1]) == pytest.approx(least, rel=0.1)


@pytest.mark.study
@pytest.mark.parametrize(
    ("coupling", "tilts"),
    [
        (CHAIN[SHUFFLED][:, SHUFFLED], TILTS),
        (CHAIN, TILTS + 0.01 * np.cos(np.arange(CELLS))),
        (CHAIN, -TILTS),
    ],
    ids=["shuffled", "uneven", "uphill"],
)
def test_the_front_follows_the_bonds_and_not_the_numbering(coupling, tilts):
    assert_action(sg.solve(pinned.model(coupling, tilts)), pinned.least_action(coupling, tilts))


@pytest.mark.parametrize(
    "ends", [("low", "high"), pytest.param(("high", "low"), marks=pytest.mark.study)]
)
def test_a_short_row_whose_single_cells_fall_back_switches_by_a_front(ends):
    model = ReactionDiffusion(cells=6)
    first, last = (float(sg.fixed_point(model, name).phi[0]) for name in ends)
    front = sg.solve(model, *ends, initial=first + (last - first) * np.tri(7, 6, -1))
    assert_action(sg.solve(model, *ends), float(front.action))


def network(seed, cells):
    rng = np.random.default_rng(seed)
    ring = [(i, (i + 1) % cells) for i in range(cells)]
    chords = [(2 * i, 2 * i + cells // 2 + 1) for i in range(cells // 4)]
    coupling = 0.04 * pinned.laplacian(ring + [(i, j % cells) for i, j in chords], cells)
    return coupling, 0.01 * rng.normal(1, 1, cells)


def studied(*arguments, id=None):
    return pytest.param(*arguments, id=id, marks=pytest.mark.study)


STUDIED = [studied(seed, 5 + seed % 7) for seed in range(1, 15)]


@pytest.mark.parametrize(("seed", "cells"), [(0, 6), *STUDIED])
def test_a_small_network_switches_in_the_cheapest_of_all_orders(seed, cells):
    parts = network(seed, cells)
    assert_action(sg.solve(pinned.model(*parts)), pinned.least_action(*parts))


@pytest.mark.study
@pytest.mark.parametrize(
    "coupling",
    [0.04 * pinned.grid(7, 2), 0.03 * pinned.grid(5, 3), network(15, 14)[0]],
    ids=["ladder", "grid", "chords"],
)
def test_so_does_one_with_too_many_orders_to_try(coupling):
    tilts = 0.01 * np.random.default_rng(1).normal(1, 1, len(coupling))
    assert_action(sg.solve(pinned.model(coupling, tilts)), pinned.least_action(coupling, tilts))


@pytest.mark.parametrize(
    ("coupling", "seed"),
    [
        pytest.param(0.144 * pinned.grid(3, 2), 2, id="a well that barely holds"),
        studied(0.1456 * pinned.ring(8), 1, id="either of a pair may lead"),
        studied(0.336 * pinned.ring(8), 1, id="a nucleus of three"),
        studied(0.128 * pinned.grid(4, 2), 1, id="an avalanche"),
        studied(0.16 * pinned.grid(4, 2), 1, id="like hops over unlike saddles"),
        studied(0.21 * pinned.grid(4, 2), 3, id="a front of whole rungs"),
        studied(0.36 * pinned.ring(7), 1, id="a crest that held cells strain"),
        studied(0.36 * pinned.ring(7), 3, id="a drag over a summit"),
    ],
)
def test_cells_that_would_fall_back_alone_switch_together(coupling, seed):
    tilts = 0.01 * np.random.default_rng(seed).normal(1, 1, len(coupling))
    least = pinned.least_over_all_saddles(coupling, tilts)
    assert_action(sg.solve(pinned.model(coupling, tilts)), least)


@pytest.mark.study
def test_the_lower_of_two_saddles_is_found_beside_a_well_that_has_just_vanished():
    rng = np.random.default_rng(1112)
    parts = rng.uniform(0.1, 0.28) * pinned.grid(3, 2), 0.01 * rng.normal(1, 1, 6)
    assert_action(sg.solve(pinned.model(*parts)), pinned.least_over_all_saddles(*parts))


def test_a_forecast_recovers_its_model_and_the_best_of_all_orders():
    rng, units = np.random.default_rng(0), 7
    weights, tilts = rng.normal(size=(2, units, units)) * (1 - np.eye(units))

    def total(before, unit):
        return 3 + np.vecdot(before, weights[unit]) + np.vecdot(before, tilts[unit]) ** 2

    unit = np.arange(300) % units
    before = (rng.random((300, units)) < 0.5) & (unit[:, None] != np.arange(units))
    heights = [(total(before, unit) + s * np.vecdot(before, tilts[unit])) / 2 for s in (1, -1)]
    forecast = Forecast.fitted(before, unit, *heights)
    places = np.array(list(permutations(range(units))))
    least = total(places[:, :, None] > places[:, None], np.arange(units)).sum(axis=1).min()
    found = forecast.to_come(np.zeros((1, units), bool), forecast.annealed(rng))
    assert found == pytest.approx([least], rel=1e-9)


@pytest.mark.study
def test_masses_with_strong_friction_switch_in_the_same_order():
    (coupling, tilts), friction = network(3, 5), 4

    def R(z):
        x, v = z[:5], z[5:]
        return np.concatenate([v, pinned.forces(coupling, tilts, x) - friction * v])

    model = problem(
        components=[f"z{i}" for i in range(10)],
        R=R,
        noise=lambda z, eta: np.concatenate([0 * eta[:5], eta[5:]]),
        states={"low": [-1] * 5 + [0] * 5, "high": [1] * 5 + [0] * 5},
    )
    assert_action(sg.solve(model), friction * pinned.least_action(coupling, tilts))


def test_an_earlier_result_or_an_interrupted_one_leads_to_the_same_hops(chain):
    model, path, least = chain
    assert_action(sg.solve(model, initial=path), least)
    limit = path.sizes["iteration"] - 3
    stopped = sg.solve(model, max_iterations=limit, strict=False)
    assert not stopped.converged
    assert_action(sg.solve(model, initial=stopped), least)


def test_a_result_may_have_fewer_images_than_hops(chain):
    model, path, least = chain
    few = sg.solve(model, initial=path, images=9)
    assert_action(few, least)
    assert few.sizes["s"] == 9
    assert np.array_equal(few.phi[[0, -1]], path.phi[[0, -1]])


@pytest.mark.study
def test_a_route_that_can_coast_does_not_stop(monkeypatch):
    def R(z):
        x, v = z[:7], z[7:]
        pulls = np.concatenate([x[1:], x[-1:]]) + np.concatenate([x[:1], x[:-1]]) - 2 * x
        return np.concatenate([v, x - x**3 + 0.15 * pulls - 1.5 * v])

    model = problem(
        components=[f"z{i}" for i in range(14)],
        R=R,
        noise=lambda z, eta: np.concatenate([0 * eta[:7], eta[7:]]),
        states={"low": [-1] * 7 + [0] * 7, "high": [1] * 7 + [0] * 7},
    )
    way = np.hstack([2 * np.tri(8, 7, -1) - 1, np.zeros((8, 7))])
    path = sg.solve(model, initial=way, tol=1e-4)
    monkeypatch.setattr(Relay, "__call__", lambda *_: None)
    assert_action(path, float(sg.solve(model, initial=way).action))


@pytest.mark.study
def test_each_further_cell_adds_one_hop():
    few, more, many = (float(sg.solve(ReactionDiffusion(cells=n)).action) for n in (15, 25, 100))
    assert more < 0.01739635
    assert (many - more) / 75 == pytest.approx((more - few) / 10, rel=1e-5)
