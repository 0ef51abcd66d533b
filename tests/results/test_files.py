import os
import signal
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from models import solved
from spectral_gmam.problems import BurgersHuxley, FitzHughNagumo, MaierStein

import spectral_gmam as sg
from spectral_gmam._results.provenance import FORMAT_VERSION

RESULTS = {
    "path": lambda: solved(FitzHughNagumo()),
    "unconverged": lambda: sg.solve(MaierStein(), max_iterations=2, strict=False),
    "no history": lambda: sg.solve(MaierStein(), "plus", "plus"),
    "fixed point": lambda: sg.fixed_point(MaierStein(), "plus"),
    "string": lambda: sg.string(MaierStein()),
    "routes": lambda: sg.explore(MaierStein(), attempts=1),
    "rate": lambda: sg.rate(MaierStein(), solved(MaierStein())),
    "samples": lambda: sg.simulate(MaierStein(), epsilon=0.1, duration=1, until="plus"),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_round_trip(tmp_path, kind):
    result = RESULTS[kind]()
    sg.save(result, tmp_path / "résultat 1.nc")
    assert sg.load(tmp_path / "résultat 1.nc").identical(result)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_every_format_version_opens_whole(version):
    # Burgers-Huxley on 32 points and 21 images. Never write these files again.
    old = sg.load(Path(__file__).with_name(f"format_{version}.nc"))
    new = sg.solve(BurgersHuxley(basis=sg.Fourier(32)), initial=old, tol=1e-4)
    assert {name: v.dims for name, v in new.items()}.items() >= {
        name: v.dims for name, v in old.items()
    }.items()
    assert old.phi.shape == (21, 32) and old.converged and old.status == "converged"
    assert float(old.action) == pytest.approx(float(new.action), rel=1e-4)
    assert old.gmam.plot().axes


def test_a_failed_write_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    sg.save(solved(MaierStein()), tmp_path / "a.nc")

    def fill_the_disk(self, contents):
        with open(self, "wb") as stream:
            stream.write(contents[:100])
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        sg.save(solved(MaierStein(3)), tmp_path / "a.nc")
    assert sg.load(tmp_path / "a.nc").identical(solved(MaierStein()))
    assert os.listdir(tmp_path) == ["a.nc"]


def test_a_signal_waits_until_hdf5_is_done(tmp_path, monkeypatch):
    events, write = [], xr.Dataset.dump_to_store

    def signalled(self, store):
        signal.raise_signal(signal.SIGTERM)
        events.append("written")
        return write(self, store)

    monkeypatch.setattr(xr.Dataset, "dump_to_store", signalled)
    before = signal.signal(signal.SIGTERM, lambda *_: events.append("handled"))
    try:
        sg.save(solved(MaierStein()), tmp_path / "a.nc")
    finally:
        signal.signal(signal.SIGTERM, before)
    assert events == ["written", "handled"]


@pytest.mark.parametrize("share", [0, 0.0001, 0.3, 0.999])
def test_a_truncated_file(tmp_path, share):
    sg.save(solved(MaierStein()), file := tmp_path / "a.nc")
    os.truncate(file, int(share * file.stat().st_size))
    with pytest.raises(sg.ProblemError, match="truncated"):
        sg.load(file)


def test_foreign_and_newer_files(tmp_path):
    np.save(tmp_path / "a.npy", np.array([print], object))
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "b.nc", engine="h5netcdf")
    for name in ("a.npy", "b.nc"):
        with pytest.raises(sg.ProblemError, match="not a spectral-gmam result"):
            sg.load(tmp_path / name)
    newer = solved(MaierStein()).assign_attrs(format_version=FORMAT_VERSION + 1)
    newer.to_netcdf(tmp_path / "c.nc", engine="h5netcdf")
    with pytest.raises(sg.ProblemError, match="newer.*Upgrade"):
        sg.load(tmp_path / "c.nc")
