"""Allen-Cahn in two dimensions: a droplet forms, grows critical and fills the square."""

from _study import Study
from spectral_gmam.problems import Nucleation

study = Study(__doc__, Nucleation())
path = study.solve()
# The droplet may form anywhere. Roll it to the middle.
peak = path.fixed_point_phi[1].argmax(...)
path = path.roll({axis: path.sizes[axis] // 2 - int(peak[axis]) for axis in "xy"})
study.draw(path.gmam.plot())
path.gmam.animate(study.options.output / "nucleation.gif")
