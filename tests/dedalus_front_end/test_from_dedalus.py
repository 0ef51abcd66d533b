import os

import numpy as np
import pytest
from models import DIRICHLET_BARRIER, assert_action
from scipy.interpolate import CubicSpline

import spectral_gmam as sg
from spectral_gmam._dedalus import expressions

if os.environ.get("REQUIRE_DEDALUS"):
    import dedalus.public as d3
else:
    d3 = pytest.importorskip("dedalus.public", reason="Dedalus is not installed: see .ci/run")


def on_a_ring(*equations, fields="u", dtype=np.float64, **more):
    coord = d3.Coordinate("x")
    dist = d3.Distributor(coord, dtype=dtype)
    basis = d3.Fourier(coord, 64, bounds=(0, 1), dealias=2, dtype=dtype)
    unknowns = {name: dist.Field(name=name, bases=basis) for name in fields}
    names = {"dx": lambda f: d3.Differentiate(f, coord), "np": np, "d3": d3, "t": dist.Field()}
    names |= {name: make(dist, basis, unknowns["u"]) for name, make in more.items()}
    ivp = d3.IVP(list(unknowns.values()), time=names["t"], namespace=names | unknowns)
    for equation in equations:
        ivp.add_equation(equation)
    return ivp, unknowns["u"]


def between_walls(left, right, first_order=False):
    coords = d3.CartesianCoordinates("x")
    dist = d3.Distributor(coords, dtype=np.float64)
    basis = d3.ChebyshevT(coords["x"], 48, bounds=(0, 1), dealias=2)
    u, tau1, tau2 = dist.Field(name="u", bases=basis), dist.Field(), dist.Field()
    names = {"u": u, "tau1": tau1, "tau2": tau2, "dx": lambda f: d3.Differentiate(f, coords["x"])}
    names["lift"] = lambda tau, n: d3.Lift(tau, basis.derivative_basis(2 - first_order), n)
    ivp = d3.IVP([u, tau1, tau2], namespace=names)
    diffusion = (
        "dx(dx(u) + lift(tau1, -1)) + lift(tau2, -1)"
        if first_order
        else "lap(u) + lift(tau1, -1) + lift(tau2, -2)"
    )
    for equation in (f"dt(u) - 0.01*({diffusion}) - u = -u**3", left, right):
        ivp.add_equation(equation)
    u["g"] = np.sin(np.pi * dist.local_grid(basis))
    return ivp, u


BURGERS_HUXLEY = "dt(u) - 0.01*dx(dx(u)) = u - u**3 - 0.25*u*dx(u)"


def test_burgers_huxley_with_fields_as_states():
    ivp, u = on_a_ring(BURGERS_HUXLEY)
    u["g"] = -1
    assert_action(sg.solve(sg.from_dedalus(ivp), u, 1), 0.397930, last_digit=2e-6)


@pytest.mark.parametrize("first_order", [False, True])
def test_dirichlet_allen_cahn_with_tau_terms(first_order):
    ivp, u = between_walls("u(x=0) = 0", "u(x='right') = 0", first_order)
    model = sg.from_dedalus(ivp, states={"minus": (-u).evaluate(), "plus": u})
    assert_action(sg.solve(model), DIRICHLET_BARRIER, last_digit=1e-8)


def test_boundary_conditions_are_read():
    ivp, _ = between_walls("2*u(x=0) - dx(u)(x=0) = 1", "dx(u)(x=1) = 0.5")
    bc = (("robin", 1, -0.5, 0.5), ("neumann", 0.5))
    assert sg.from_dedalus(ivp).basis == sg.Chebyshev(48, bc=bc)


def test_what_is_not_self_adjoint_moves_to_r():
    ivp, _ = on_a_ring(
        "2*dt(u) - 0.02*dx(w) + 0.6*dx(u) = 2*(u - u**3)", "w - dx(u) = 0", fields="uw"
    )
    model = sg.from_dedalus(ivp)
    wave = np.cos(2 * np.pi * model.basis.x)
    assert model.L(wave)[0] == pytest.approx(-0.04 * np.pi**2 * wave, abs=1e-10)
    assert_action(sg.solve(model, -1, 1), 0.37319245, last_digit=1e-8)


def test_two_fields_and_a_coefficient_match_dedalus_own_evaluation():
    def profile(dist, basis, u):
        field = dist.Field(bases=basis)
        field["g"] = np.cos(2 * np.pi * dist.local_grid(basis))
        return field

    equations = ("dt(u) - dx(dx(u)) - v = c*np.sin(u) + d3.Average(u*u)", "dt(v) + v = dx(u*v)")
    ivp, _ = on_a_ring(*equations, fields="uv", c=profile)
    model = sg.from_dedalus(ivp)
    state = [np.sin(2 * np.pi * model.basis.x), 0.3 + np.cos(4 * np.pi * model.basis.x)]
    for field, values in zip(ivp.variables, state, strict=True):
        field["g"] = values
    for equation, linear, rest in zip(ivp.equations, model.L(state), model.R(state), strict=True):
        theirs = (equation["F"] - equation["L"]).evaluate()
        theirs.change_scales(1)
        assert linear + rest == pytest.approx(theirs["g"], abs=1e-9)


@pytest.mark.parametrize(
    ("equation", "options", "words"),
    [
        ("dx(u) = 0", {}, "no equation for its time derivative|the constraint"),
        ("dt(dx(u)) = u", {}, "the time derivative in"),
    ],
)
def test_what_is_unsupported_is_refused_by_name(equation, options, words):
    with pytest.raises(sg.ProblemError, match=words):
        sg.from_dedalus(on_a_ring(equation, **options)[0])


def test_dedalus_retraces_the_climb_under_the_optimal_noise():
    path = sg.solve(sg.from_dedalus(on_a_ring(BURGERS_HUXLEY)[0]), -1, 1, tol=1e-8, images=2001)
    climb = path.sel(s=slice(0.002, 0.9 * float(path.fixed_point_s[1])))
    noise = CubicSpline(climb.time, climb.eta.values)

    def forcing(dist, basis, u):
        def values():
            return np.fft.irfft(np.fft.rfft(noise(ivp.time["g"].item())), 128) * 2

        return d3.GeneralFunction(dist, u.domain, (), np.float64, "g", values, args=[])

    ivp, u = on_a_ring(BURGERS_HUXLEY + " + eta", eta=forcing)
    solver = ivp.build_solver(d3.RK443)
    u["g"], solver.sim_time = climb.phi[0].values, float(climb.time[0])
    for _ in range(400):
        solver.step(float(climb.time[-1] - climb.time[0]) / 400)
    u.change_scales(1)
    assert np.ptp(climb.phi[-1].values) > 1
    assert u["g"] == pytest.approx(climb.phi[-1].values, abs=2e-3)


def test_a_nonlinear_definition_is_not_multiplied_out():
    ivp, _ = on_a_ring("dt(u) - 0.1*dx(dx(u)) + m = 0", "m = (u-0.1)**3 - u", fields="um")
    low, top, high = np.sort(np.roots([1, 0, -1, -0.1]).real)
    barrier = np.diff([v**4 / 4 - v**2 / 2 - 0.1 * v for v in (low, top)])[0]
    assert_action(sg.solve(sg.from_dedalus(ivp), low + 0.1, high + 0.1), 2 * barrier)


def with_scalars(*equations, scalars):
    x = d3.Coordinate("x")
    dist = d3.Distributor(x, dtype=np.float64)
    basis = d3.ChebyshevT(x, 24, bounds=(0, 1))
    names = {"u": dist.Field(name="u", bases=basis)} | {n: dist.Field(name=n) for n in scalars}
    helpers = {"dx": lambda f: d3.Differentiate(f, x)}
    helpers["lift"] = lambda tau, n: d3.Lift(tau, basis.derivative_basis(2), n)
    ivp = d3.IVP(list(names.values()), namespace=names | helpers)
    for equation in equations:
        ivp.add_equation(equation)
    return ivp


def test_a_scalar_with_its_own_equation_is_no_tau():
    bulk = "dt(u) - 0.02*dx(dx(u)) + lift(p, -1) + lift(q, -2) = u - u**3"
    walls = ("u(x=0) = 0", "u(x=1) - a = 0", "dt(a) + a + 0.02*dx(u)(x=1) = 0")
    with pytest.raises(sg.ProblemError, match="the variable 'a'"):
        sg.from_dedalus(with_scalars(bulk, *walls, scalars="pqa"))


def test_two_conditions_at_one_end_are_not_dropped():
    taus = " + ".join(f"lift({tau}, -{n})" for n, tau in enumerate("pqrs", 1))
    walls = [f"{side}(x={end}) = 0" for side in ("u", "dx(u)") for end in (0, 1)]
    ivp = with_scalars(f"dt(u) + dx(dx(dx(dx(u)))) + {taus} = 0", *walls, scalars="pqrs")
    assert_action(sg.solve(sg.from_dedalus(ivp), 0, lambda x: x**2 * (1 - x) ** 2), 4 / 5)


@pytest.mark.parametrize("rule", ["Differentiate", "Interpolate"])
def test_a_wrong_translation_is_refused_and_the_fields_are_left_alone(monkeypatch, rule):
    ivp, u = between_walls("u(x=0) - dx(u)(x=0) = 1", "u(x=1) = 0")
    before, right = u["g"].copy(), expressions._RULES[rule]
    monkeypatch.setitem(expressions._RULES, rule, lambda *a: expressions.constant(2) * right(*a))
    with pytest.raises(sg.ProblemError, match="disagrees with Dedalus"):
        sg.from_dedalus(ivp)
    assert np.array_equal(u["g"], before)


def test_a_drive():
    model = sg.from_dedalus(on_a_ring("dt(u) - dx(dx(u)) + u = t")[0])
    assert_action(sg.solve(model, 0, 1, duration=1), (1 - np.exp(-1)) ** 2 / -np.expm1(-2))


def stepped(ivp, duration, steps):
    solver = ivp.build_solver(d3.RK443)
    for _ in range(steps):
        solver.step(duration / steps)


def flow_of(model, start, duration, steps):
    return sg.simulate(
        model, start, epsilon=0, duration=duration, snapshots=2, step=duration / steps
    ).phi[0]


def shear_flow(walls=False):
    coords = d3.CartesianCoordinates("x", "z")
    dist = d3.Distributor(coords, dtype=np.float64)
    across = d3.ChebyshevT if walls else d3.RealFourier
    bases = (
        d3.RealFourier(coords["x"], 16, bounds=(0, 1), dealias=3 / 2),
        across(coords["z"], 32, bounds=(-1, 1), dealias=3 / 2),
    )
    u = dist.VectorField(coords, name="u", bases=bases)
    s, p, tau_p = dist.Field(name="s", bases=bases), dist.Field(name="p", bases=bases), dist.Field()
    ivp = d3.IVP([u, s, p, tau_p], namespace={"u": u, "s": s, "p": p, "tau_p": tau_p})
    ivp.add_equation("dt(u) + grad(p) - 0.02*lap(u) = - u@grad(u)")
    ivp.add_equation("dt(s) - 0.02*lap(s) = - u@grad(s)")
    ivp.add_equation("div(u) + tau_p = 0")
    ivp.add_equation("integ(p) = 0")
    x, z = dist.local_grids(*bases)
    u["g"][0], u["g"][1], s["g"] = np.sin(np.pi * z), 0.3 * np.sin(2 * np.pi * x), np.cos(np.pi * z)
    return ivp, u, s


def test_a_shear_flow_agrees_with_dedalus():
    ivp, u, s = shear_flow()
    ours = flow_of(sg.from_dedalus(ivp), (u, s), 0.3, 150)
    stepped(ivp, 0.3, 100)
    for field in (u, s):
        field.change_scales(1)
    assert ours.dims == ("time", "component", "x", "z")
    assert ours.component.values.tolist() == ["u_x", "u_z", "s"]
    assert abs(ours[-1] - ours[0]).max() > 0.1
    assert ours[-1].values == pytest.approx(np.array([*u["g"], s["g"]]), abs=1e-4)


def test_noise_keeps_a_flow_incompressible_and_a_shear_costs_its_dissipation():
    model = sg.from_dedalus(shear_flow()[0])
    u, w, _ = sg.simulate(model, 0, epsilon=0.01, duration=0.02, snapshots=2).phi.values[0, -1]
    assert abs(model.basis.dx(u) + model.basis.dy(w)).max() < 1e-9 < abs(u).max()
    path = sg.solve(model, 0, (lambda x, z: 0.1 * np.sin(np.pi * z), 0, 0), duration=1, tol=1e-4)
    assert_action(path, 0.02 * np.pi**2 * 0.01 / -np.expm1(-0.04 * np.pi**2), tol=1e-4)
    assert path.gmam.plot().axes


def test_flow_between_walls_is_refused_by_name():
    with pytest.raises(sg.ProblemError, match="incompressible flow between walls"):
        sg.from_dedalus(shear_flow(walls=True)[0])


def test_ginzburg_landau_agrees_with_dedalus():
    coord = d3.Coordinate("x")
    dist = d3.Distributor(coord, dtype=np.complex128)
    basis = d3.Chebyshev(coord, 48, bounds=(0, 10), dealias=2)
    u, tau1, tau2 = dist.Field(name="u", bases=basis), dist.Field(), dist.Field()
    names = {"u": u, "tau1": tau1, "tau2": tau2, "dx": lambda f: d3.Differentiate(f, coord)}
    names |= {"lift": lambda tau: d3.Lift(tau, basis.derivative_basis(1), -1)}
    names |= {"ux": names["dx"](u) + names["lift"](tau1), "magsq_u": u * np.conj(u)}
    ivp = d3.IVP([u, tau1, tau2], namespace=names)
    ivp.add_equation("dt(u) - u - (1 + 0.5j)*dx(ux) + lift(tau2) = - (1 - 1.76j) * magsq_u * u")
    ivp.add_equation("u(x='left') = 0")
    ivp.add_equation("u(x='right') = 0")
    u["g"] = np.sin(np.pi * dist.local_grid(basis) / 5)
    model = sg.from_dedalus(ivp)
    ours = flow_of(model, u, 0.5, 500)
    stepped(ivp, 0.5, 100)
    assert abs(ours[-1].imag).max() > 0.1
    assert ours[-1].values == pytest.approx(flow_of(model, u, 1e-9, 1)[0].values, abs=1e-4)


def test_each_field_keeps_its_own_conditions():
    coord = d3.Coordinate("x")
    dist = d3.Distributor(coord, dtype=np.float64)
    basis = d3.ChebyshevT(coord, 24, bounds=(0, 1), dealias=2)
    fields = {
        name: dist.Field(name=name, bases=basis if name in "uv" else None) for name in "uvpqrs"
    }
    names = {"dx": lambda f: d3.Differentiate(f, coord)}
    names["lift"] = lambda tau, n: d3.Lift(tau, basis.derivative_basis(2), n)
    ivp = d3.IVP(list(fields.values()), namespace=fields | names)
    ivp.add_equation("dt(u) - 0.02*dx(dx(u)) + u + lift(p, -1) + lift(q, -2) = -u*v**2")
    ivp.add_equation("dt(v) - 0.02*dx(dx(v)) + v + lift(r, -1) + lift(s, -2) = -v*u**2")
    for side in ("u", "dx(v)"):
        for end in (0, 1):
            ivp.add_equation(f"{side}(x={end}) = 0")
    end = (lambda x: np.sin(np.pi * x), lambda x: np.cos(np.pi * x))
    assert_action(sg.solve(sg.from_dedalus(ivp), (0, 0), end), 0.02 * np.pi**2 + 9 / 8)
