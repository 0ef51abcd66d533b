"""Burgers-Huxley: a droplet nucleates and drifts, at the same cost in both directions."""

from _study import BACKWARD, FORWARD, Study, panels
from spectral_gmam.problems import BurgersHuxley

study = Study(__doc__, BurgersHuxley())
# The droplet may form anywhere. Roll its track to the middle.
forward, backward = (
    path.roll(x=path.sizes["x"] // 2 - int(abs(path.phi - path.phi[0]).sum("s").argmax("x")))
    for path in study.both_ways()
)
figure, (left, middle, density) = panels(3)
forward.gmam.plot_field(ax=left).set_title("−1 → 1 (dashed: the saddle)")
backward.gmam.plot_field(ax=middle).set_title("1 → −1")
forward.gmam.plot_density(ax=density, label="−1 → 1", **FORWARD)
backward.gmam.plot_density(ax=density, label="1 → −1", linestyle="--", **BACKWARD).legend()
density.set_title(f"Action {float(forward.action):.6g}")
study.draw(figure)
