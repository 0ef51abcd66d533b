"""Allen-Cahn/Cahn-Hilliard: the minimizer follows the slow manifold, far from the string.

--mobility laplacian takes P = −∂ₓ² in place of the removal of the mean.
"""

import numpy as np
import xarray as xr
from _study import FORWARD, STRING, Study, panels
from scipy import optimize
from spectral_gmam.problems import AllenCahnCahnHilliard

import spectral_gmam as sg


def slow_manifold(model: AllenCahnCahnHilliard, a: xr.DataArray, sign: float) -> xr.DataArray:
    """Follow the solutions of κφₓₓ + φ − φ³ = λ from A to the separatrix."""
    diffusion = model.kappa * model.basis.dx(np.eye(a.size), 2)
    component = a.values / (a.values @ a.values)

    def misses(phi: np.ndarray, place: float) -> np.ndarray:
        # The branch folds in both the mean and the component along A, but not in their difference.
        force = phi @ diffusion + phi - phi**3
        return np.append(np.diff(force), phi @ component - sign * phi.mean() - place)

    states = [a.values]
    for place in np.arange(1, -1, -0.01):
        states.append(optimize.fsolve(misses, states[-1], (place,), xtol=1e-6))
        if states[-1] @ component < 0.005:
            break
    return xr.DataArray(states[1:], {"x": a.x}, ("s", "x"))


study = Study(__doc__, AllenCahnCahnHilliard())
path = study.solve()
string = study.keep(sg.string(study.problem, initial=path), "string")
a = path.phi.isel(s=0, drop=True)
manifold = slow_manifold(study.problem, a, np.copysign(1, float(path.phi.mean())))
states = {"A": a, "B": path.phi[-1], "S": string.fixed_point_phi[1], "X": manifold[-1]}


def projected(phi: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    return (phi * a).mean("x") / (a * a).mean("x"), phi.mean("x")


figure, ((profiles, plane, density), (left, right, history)) = panels(3, 2)
plane.axvline(0, color="0.6", linewidth=1, label="separatrix")
plane.plot(*projected(string.phi), color="C0", linewidth=3, alpha=0.5, label="string")
plane.plot(*projected(path.phi), linewidth=2, label="minimizer", **FORWARD)
plane.plot(*projected(manifold), label="slow manifold", **STRING)
for (name, state), style in zip(states.items(), ("C0-", "C1-", "k--", "C4-."), strict=True):
    profiles.plot(state.x, state, style, label=name)
    plane.plot(*projected(state), "ko")
    plane.annotate(name, tuple(map(float, projected(state))), (-13, 4), textcoords="offset points")
profiles.set(xlabel="x", ylabel="φ", title="States")
plane.set(xlabel="component along A", ylabel="mean of φ", title="Projection")
plane.margins(0.08)
path.gmam.plot_density(ax=density, **FORWARD).set_title("Action density of the minimizer")
string.gmam.plot_field(ax=left).set_title(f"String: action {float(string.action):.5g}")
path.gmam.plot_field(ax=right).set_title(f"Minimizer: action {float(path.action):.6g}")
history.semilogy(path.iteration, path.residual_history, color="k")
history.set(xlabel="iteration", ylabel="residual", title="Convergence, over all refinements")
profiles.legend()
plane.legend(loc="best", fontsize="small")
study.draw(figure)
