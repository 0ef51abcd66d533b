"""Noise on one variable of four pumps a mass over a barrier, swing by swing."""

from _study import BACKWARD, FORWARD, Study, panels
from spectral_gmam.problems import HeatBathChain

study = Study(__doc__, HeatBathChain())
path = study.solve()
figure, (plane, pumping) = panels(2)
top = float(path.fixed_point_s[1])
climb, descent = path.sel(s=slice(0, top)), path.sel(s=slice(top, 1))
climb.gmam.plot_plane(("x", "p"), ax=plane, label="climb", linewidth=1, **FORWARD)
descent.gmam.plot_plane(("x", "p"), ax=plane, label="free descent", linewidth=1, **BACKWARD)
plane.legend(loc="upper center", ncols=2)
plane.margins(y=0.2)

# The first and the last image wait at a fixed point for ever.
inner = climb.isel(s=slice(1, -1))
before = inner.time - inner.time[-1]
pumping.plot(before, inner.phi.sel(component="x"), label="position x", **FORWARD)
pumping.plot(before, inner.eta.sel(component="q"), color="k", linewidth=0.8, label="noise η on q")
pumping.set(xlabel="time before the saddle")
pumping.legend(loc="upper left")
study.draw(figure)
