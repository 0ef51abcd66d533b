"""Allen-Cahn in two dimensions: a droplet forms, grows critical and fills the square."""

from _study import Study

from spectral_gmam.problems import Nucleation

study = Study(__doc__, Nucleation())
path = study.solve()
study.draw(path.gmam.plot())
path.gmam.animate(study.options.output / "nucleation.gif")
