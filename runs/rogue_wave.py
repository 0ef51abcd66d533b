"""The most probable way for a KdV wave to reach a great height at x = π."""

import numpy as np
from _study import FORWARD, Study, panels
from spectral_gmam.problems import KortewegDeVries

import spectral_gmam as sg

study = Study(__doc__, KortewegDeVries(), height=8.39125)
line, options = study.problem.basis, study.options
wave = sg.instanton(
    study.problem,
    lambda u: line.at(u, np.pi),
    options.height,
    duration=1,
    prefactor=True,
    tol=options.tol,
)
print(study.report(wave).gmam.summary())
figure, (field, last) = panels(2)
wave.gmam.plot_field(ax=field)
for place, style in ((0.5, ":"), (0.8, "--"), (1, "-")):
    state = wave.phi.sel(s=place, method="nearest")
    last.plot(state.x, state, linestyle=style, label=f"t = {place:g}", **FORWARD)
last.set(xlabel="x", ylabel="height φ")
last.legend()
study.draw(figure)
