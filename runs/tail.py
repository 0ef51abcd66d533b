"""The predicted tail of a field's value at a point, over histograms of samples."""

import numpy as np
from _study import Study, panels
from spectral_gmam.problems import StirredBurgers

import spectral_gmam as sg

study = Study(__doc__, StirredBurgers(), samples=10_000)
ring, values = study.problem.basis, np.linspace(-0.5, -4, 15)


def slope(u):
    return ring.at(ring.dx(u), 0)


tail = study.keep(sg.instanton(study.problem, slope, values, duration=1, prefactor=True), "")
print(f"tail: action {float(tail.action[-1]):.7g} at the slope {values[-1]:g}")
figure, ax = panels(1)
for layer, (colour, epsilon) in enumerate((("C0", 1), ("C1", 0.4), ("C4", 0.15))):
    options = {"duration": 1, "samples": study.options.samples, "snapshots": 2, "step": 0.025}
    # Every point of the ring is as good as x = 0.
    slopes = ring.dx(
        sg.simulate(study.problem, epsilon=epsilon, **options).phi.values[:, -1]
    ).ravel()
    edges = np.linspace(-4, -0.5, 36)
    density = np.histogram(slopes, edges)[0] / (len(slopes) * np.diff(edges))
    ax.stairs(density, edges, color=colour, fill=True, alpha=0.35, zorder=layer)
    # The density is the slope of the tail, whose exponent changes fastest.
    predicted = (
        abs(tail.multiplier) * tail.prefactor * np.exp(-tail.action / epsilon) / epsilon**0.5
    )
    ax.plot(values, predicted, color=colour, label=f"ε = {epsilon:g}", zorder=4)
ax.set(
    xlabel="slope uₓ at x = 0, t = 1",
    ylabel="probability density",
    yscale="log",
    ylim=(5e-5, 1),
    xlim=(-4, -0.5),
)
ax.legend(title="lines: predicted\nbars: sampled", loc="upper left")
study.draw(figure)
