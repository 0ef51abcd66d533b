import json

import numpy as np
import pytest
import xarray as xr
from models import solved
from spectral_gmam.problems import BurgersHuxley, Egger, FitzHughNagumo, MaierStein, Voter

import spectral_gmam as sg


def test_dimensions_descriptions_and_provenance():
    path = solved(FitzHughNagumo())
    assert path.phi.dims == path.theta.dims == path.eta.dims == ("s", "component", "x")
    assert all(variable.attrs["long_name"] for variable in path.variables.values())
    assert set(path.attrs) == {"spectral_gmam_version", "format_version", "provenance"}
    assert json.loads(path.provenance)["parameters"]["delta"] == FitzHughNagumo().delta


def test_results_concatenate():
    paths = [solved(MaierStein(beta)) for beta in (3, 10)]
    both = xr.concat(paths, "beta", data_vars="all", join="outer")
    assert both.action.values == pytest.approx([0.5, 0.3400414], rel=1e-5)


@pytest.mark.parametrize("model", [BurgersHuxley(), Egger(), Voter()], ids=str)
def test_the_density_integrates_to_the_action(model):
    path = sg.solve(model, images=1001)
    assert float(path.action_density.integrate("s")) == pytest.approx(float(path.action), rel=2e-3)


def test_the_noise_drives_the_path_in_its_time():
    path, model = sg.solve(Voter(), images=2001), Voter()
    phi, eta = path.phi.T.values, path.eta.T.values
    misses = np.gradient(phi, path.time, axis=1) - model.R(phi) - model.noise(phi, eta)
    assert np.median(np.abs(misses)) < 1e-4 and np.abs(misses).max() < 0.02
    assert np.trapezoid((eta**2).sum(axis=0), path.time) / 2 == pytest.approx(
        float(path.action), rel=1e-3
    )
