"""Sampled transitions of Maier-Stein on its minimizer, and waiting times against the prediction."""

import numpy as np
from _study import FORWARD, Study, panels
from spectral_gmam.problems import MaierStein

import spectral_gmam as sg

study = Study(__doc__, MaierStein(beta=2.0), samples=400, curved=10.0)
figure, (plane, line) = panels(2)

curved = MaierStein(study.options.curved)
samples = sg.simulate(
    curved, epsilon=0.05, duration=600, samples=100, snapshots=12001, until="plus"
)
for phi in samples.phi[samples.passage_time.notnull()][:25].values:
    # What follows the last visit to the start is the transition.
    left = np.flatnonzero(np.hypot(phi[:, 0] + 1, phi[:, 1]) < 0.15)[-1]
    (trace,) = plane.plot(*phi[left:].T, color="C0", linewidth=0.5, alpha=0.6)
trace.set_label("sampled, ε = 0.05")
routes = sg.explore(curved, "minus", "plus", attempts=2)
for index in routes.route.values:
    routes.isel(route=index).gmam.plot_plane(
        ax=plane, label="minimizers" * int(index == 0), **FORWARD
    )
plane.set_title(f"β = {curved.beta:g}")
plane.legend(loc="upper right")

law = sg.rate(study.problem, study.solve())
epsilons, count = 1 / np.arange(4, 13, 2), study.options.samples
predicted, measured = float(law.prefactor) * np.exp(float(law.action) / epsilons), []
for epsilon, expected in zip(epsilons, predicted, strict=True):
    options = {"samples": count, "snapshots": 2, "until": "plus"}
    times = sg.simulate(
        study.problem, epsilon=epsilon, duration=4 * expected, **options
    ).passage_time
    # Waiting times are exponential, so the mean is the time watched per arrival.
    measured.append(float(times.fillna(4 * expected).sum() / times.count()))
    print(f"ε = {epsilon:.3f}: measured {measured[-1]:.1f}, predicted {expected:.1f}")
line.semilogy(
    1 / epsilons,
    predicted,
    label=f"{float(law.prefactor):.3f} exp({float(law.action):.3g}/ε)",
    **FORWARD,
)
line.errorbar(1 / epsilons, measured, np.divide(measured, count**0.5), fmt="o", label="sampled")
line.set(xlabel="1/ε", ylabel="mean waiting time", title=f"β = {study.problem.beta:g}")
line.legend()
study.draw(figure)
