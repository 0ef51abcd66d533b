"""Charney-DeVore: the stream function along both transitions, and their action densities."""

import matplotlib.pyplot as plt
import numpy as np
from _study import BACKWARD, FORWARD, Study
from spectral_gmam.problems import CharneyDeVore

study = Study(__doc__, CharneyDeVore())
paths = dict(zip(("blocked → zonal", "zonal → blocked"), study.both_ways(), strict=True))
x, y = np.meshgrid(np.linspace(0, 2 * np.pi, 80), np.linspace(0, np.pi * study.problem.b, 40))
limit = max(abs(study.problem.stream_function(p.phi[0].values, x, y)).max() for p in paths.values())
levels = np.linspace(-limit, limit, 17)

figure = plt.figure(figsize=(13, 8), layout="constrained")
top, bottom = figure.subfigures(2, height_ratios=(1.7, 1))
for half, (name, path) in zip(top.subfigures(1, 2), paths.items(), strict=True):
    axes = half.subplots(3, 3, sharex=True, sharey=True)
    places = np.interp(range(9), [0, 4, 8], [0, path.fixed_point_s[1], 1])
    for ax, place in zip(axes.flat, places, strict=True):
        psi = study.problem.stream_function(path.phi.sel(s=place, method="nearest").values, x, y)
        filled = ax.contourf(x, y, psi, levels, cmap="RdBu_r", extend="both")
        ax.set_title(f"s = {place:.2f}" + " (saddle)" * (ax is axes[1, 1]), fontsize="medium")
    axes[2, 1].set_xlabel("x")
    axes[1, 0].set_ylabel("y")
    half.colorbar(filled, ax=axes, label="stream function ψ", format="%.1f", aspect=35)
    half.suptitle(f"{name}: action {float(path.action):.5g}")
for ax, (name, path), style in zip(
    bottom.subplots(1, 2), paths.items(), (FORWARD, BACKWARD), strict=True
):
    path.gmam.plot_density(ax=ax, label=name, **style).legend()
study.draw(figure)
