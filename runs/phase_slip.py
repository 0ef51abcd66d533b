"""A ring loses one turn of its phase, where the modulus touches zero."""

from _study import Study
from spectral_gmam.problems import PhaseSlip

study = Study(__doc__, PhaseSlip())
path = study.solve()
# The slip may happen anywhere. Roll it to the middle.
dip = int(abs(path.fixed_point_phi[1]).argmin("x"))
study.draw(path.roll(x=path.sizes["x"] // 2 - dip).gmam.plot())
