"""An oscillator escapes from its cycle and comes to rest, over its quasipotential."""

import numpy as np
from _study import Study
from spectral_gmam.problems import BistableVanDerPol

import spectral_gmam as sg

study = Study(__doc__, BistableVanDerPol())
path = study.solve()
x, v = 1.2 * abs(path.cycle_phi).max(["cycle", "phase"]).values
grid = {"x": np.linspace(-x, x, 201), "v": np.linspace(-v, v, 201)}
landscape = study.keep(sg.landscape(study.problem, **grid), "landscape")
print(f"  the landscape has {float(landscape.fixed_point_action[0]):.5g} at rest")
study.draw(landscape.gmam.plot(path=path))
