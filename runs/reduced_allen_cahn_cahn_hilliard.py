"""Allen-Cahn/Cahn-Hilliard on two cells: one path, the family over α, and where it straightens."""

import numpy as np
from _study import FORWARD, STRING, Study, panels
from matplotlib import colormaps
from spectral_gmam.problems import ReducedAllenCahnCahnHilliard

import spectral_gmam as sg

study = Study(__doc__, ReducedAllenCahnCahnHilliard())
path, string = study.solve(), sg.string(study.problem)
figure, ((plane, density), (family, switch)) = panels(2, 2)

# Off the diagonal, the fast terms vanish on the ellipse φ₁² + φ₁φ₂ + φ₂² = 1.
angles = np.linspace(0, 2 * np.pi, 200)
ellipse = [np.cos(angles) / 3**0.5 + sign * np.sin(angles) for sign in (1, -1)]
plane.plot(*ellipse, ":", color="C4", zorder=4, label="slow manifold")
string.gmam.plot_plane(ax=plane, label="string", **STRING)
path.gmam.plot_plane(ax=plane, problem=study.problem, label="minimizer", **FORWARD)
plane.legend(loc="lower left", fontsize="small")
path.gmam.plot_density(ax=density, **FORWARD).set_title(f"α = {study.problem.alpha:g}")

alphas = np.concatenate([[0.01, 0.1, 0.3, 0.5, 0.8], np.arange(100, 121) / 100])
sweep = study.keep(sg.sweep(study.problem, alpha=alphas, tol=1e-7), "family")
for shade, alpha in enumerate((0.01, 0.1, 0.5, 1.0, 1.2)):
    colour = colormaps["viridis"](shade / 4.5)
    family.plot(*sweep.sel(alpha=alpha).phi.T, color=colour, label=f"α = {alpha:g}")
family.set(xlabel="φ₁", ylabel="φ₂", title="Minimizers")
family.legend()

bulge = abs(sweep.phi.sum("component")).max("s").sel(alpha=slice(1, None))
last = float(bulge.alpha.where(bulge > 0.01).max())
print(f"The minimizer straightens between α = {last:.2f} and {last + 0.01:.2f}")
switch.plot(bulge.alpha, bulge, "ko-", markersize=4)
switch.set(xlabel="α", ylabel="largest |φ₁ + φ₂|", title="The switch to the straight line")
for ax in (family, switch):
    ax.locator_params(nbins=5)
study.draw(figure)
