"""First guesses for fields and lattices, one for each way in which they can begin to switch.

The ways come from the problem: its axes, its weakest spot, and the modes that are unstable halfway.
"""

import numpy as np
from scipy.special import expit

from .._discretization.system import System
from .._dynamics.equilibria import Equilibrium
from .._dynamics.polylines import equalized
from .._relaxation import strings
from .._relaxation.polygon import IMAGES, Polygon
from .._routes.transition import Transition
from .._spectral.grid import Grid
from .._symbolic.graph import Array
from .guesses import BEND, bent, line, smooth_direction, unmirrored

_FEW, _FEW_CELLS, _MOST_DIAGONALIZED = 8, 3, 1000
# With room for this many fronts, a bent line would relax into many nuclei at once.
LARGE = 4
# Without a basis, no bend is known to be the smoothest, so fronts are tried with less room.
ROOMY = 2
_MOST_NUCLEI = 12
# What is left of the other modes beside one that is singled out, to break its symmetry.
_TRACE = 0.01


def mechanisms(transition: Transition, rng: np.random.Generator) -> list[Polygon]:
    """Return paths that begin with one nucleus, with a flat wall, or at a defect."""
    system, axes = transition.first_system, transition.model.trace.axes
    images = line(transition.states(system), IMAGES)
    direction = smooth_direction(system, images[IMAGES // 2], rng, 4)
    numbers, found = system.mode_numbers, []
    varies = transition.model.trace.varies_in_space
    for index in {
        i if varies else axes.index(axis) for i, axis in enumerate(axes) if len(axes) > 1
    }:
        flat = system.modes(direction) * np.where(numbers.sum(axis=0) > numbers[index], _TRACE, 1)
        found.append(bent(transition, system, images, system.vectors(flat), BEND))
    orders = [(direction, True)]
    if varies and system.sizes and system.size <= _MOST_DIAGONALIZED:
        weakest = _weak_spot(system, images[0], images[-1])
        found.append(bent(transition, system, images, weakest, BEND))
        orders += [(weakest, False), (-weakest, False)]
    if (room := room_for_fronts(transition)) >= (LARGE if system.sizes else ROOMY):
        lagrangian = transition.lagrangian(system, images)
        fields = (_order(system, *order) for order in orders)
        sequences = fields if system.sizes else _spreading(system, images)
        rough = (_front(transition, system, sequence, room) for sequence in sequences)
        fronts = unmirrored([Polygon(lagrangian, front) for front in rough])
        found += [Polygon(lagrangian, strings.settled(lagrangian, f.images, 3)) for f in fronts]
    return found


def several(transition: Transition, count: int) -> list[Polygon]:
    """Return paths with ``count`` fronts, or on a ring nuclei, along each axis and all."""
    system = transition.first_system
    if not system.sizes or count > min(room := room_for_fronts(transition), _MOST_NUCLEI):
        return []
    grid = system.grid
    lagrangian = transition.lagrangian(system, line(transition.states(system), IMAGES))
    places = np.meshgrid(*(np.cumsum(a.weights) / a.length for a in grid.lines), indexing="ij")
    rings = [along.native == "periodic" for along in grid.lines]
    waves = [np.cos((1 + ring) * np.pi * count * x) for ring, x in zip(rings, places, strict=True)]
    # An even number of fronts may come from the walls or from the bulk.
    signs = (1,) if count % 2 or all(rings) else (1, -1)
    orders = [
        sign * wave + _TRACE * sum(np.cos(2 * np.pi * x + 1) for x in places)
        for wave in waves + [sum(waves)] * (len(waves) > 1)
        for sign in signs
    ]
    found = (Polygon(lagrangian, _front(transition, system, o, room / count)) for o in orders)
    return [polygon for polygon in found if polygon.value < np.inf]


def room_for_fronts(transition: Transition) -> float:
    """Return about how many fronts would fit along an axis, from the modes unstable halfway."""
    system = transition.first_system
    conserved = transition.conserved(system, noisy=True)
    if system.size <= (_FEW if system.sizes else _FEW_CELLS) or len(conserved):
        return 0
    if transition.room is None:
        halfway = [
            Equilibrium(system, z, conserved) for z in line(transition.states(system), 6)[2:4]
        ]
        transition.room = max(point.index for point in halfway) ** (1 / max(1, len(system.sizes)))
    return transition.room


def _weak_spot(system: System, start: Array, end: Array) -> Array:
    """Return a bump, towards the end, where the start is least stable: at a defect, say."""
    (jacobian,) = system.jacobians((0.9 * start + 0.1 * end)[None])
    softest = np.linalg.eigh(np.nan_to_num(jacobian + jacobian.T))[1][:, -1]
    return softest * np.copysign(1, softest @ (end - start))


def _spreading(system: System, images: Array) -> list[Array]:
    """Return the orders in which one front takes the components: from two walls, or a weak spot.

    The next is always that which is most strongly coupled to those already taken.
    """
    (jacobian,) = np.nan_to_num(system.jacobians(images[[len(images) // 2]]))
    units = system.modes(np.eye(system.size))
    couplings = np.abs(units.T @ jacobian @ units)
    # Rounding must not choose among equals.
    couplings = np.round((couplings + couplings.T) / couplings.max(), 9)

    def grown(seed: int) -> Array:
        order, pulls = np.zeros(system.size), np.zeros(system.size)
        for turn in range(system.size):
            order[seed], pulls[seed] = turn, -np.inf
            pulls += couplings[seed]
            seed = int(pulls.argmax())
        return order

    # A front ends at a wall.
    first = grown(int(grown(0).argmax()))
    weakest = np.abs(system.modes(_weak_spot(system, images[0], images[-1]))).argmax()
    return [first, grown(int(first.argmax())), grown(int(weakest))]


def _order(system: System, direction: Array, tilted: bool) -> Array:
    """Return the values of a direction, which if ``tilted`` are lowest at a wall."""
    values = _values(system, direction)
    return values[0] + tilted * _ramp(system.grid, values[0])


def _values(system: System, vector: Array) -> Array:
    return system.grid.synthesized(system.modes(vector))


def _front(transition: Transition, system: System, order: Array, fronts: float) -> Array:
    """Return images on which places switch in an ``order``, each in 1/``fronts`` of the path."""
    ends = transition.states(system)
    change = _values(system, ends[1] - ends[0])
    order = np.broadcast_to(order, change.shape)
    ranks = np.searchsorted(np.sort(order, axis=None), order) / order.size
    places = np.linspace(-2 / fronts, 1 + 2 / fronts, max(IMAGES, int(4 * fronts)))
    switched = change * expit(2 * fronts * np.subtract.outer(places, ranks))
    images = ends[0] + system.vectors(system.grid.analyzed(switched))
    images[[0, -1]] = ends
    return equalized(images)


def _ramp(grid: Grid, values: Array) -> Array:
    """Return a slope that outweighs some values along every axis with walls, leaning as they do."""
    ramp = np.zeros_like(values)
    for axis, along in enumerate(grid.lines, 1):
        if along.native != "periodic":
            x = np.linspace(-1, 1, along.m).reshape(-1, *(1,) * (values.ndim - axis))
            ramp += np.copysign(2 * np.ptp(values), np.sum(x * values)) * x
    return ramp
