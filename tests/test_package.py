import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from models import ROOT

IMPORT = """
import logging, os, signal, sys, warnings
import numpy, scipy.fft, scipy.integrate, scipy.interpolate, scipy.sparse.csgraph, xarray
import cloudpickle, threadpoolctl

def state():
    numbers = (signal.SIGINT, signal.SIGTERM)
    return (dict(os.environ), numpy.geterr(), numpy.get_printoptions(), list(warnings.filters),
            list(logging.root.handlers), list(map(signal.getsignal, numbers)), list(sys.path),
            numpy.random.get_state()[1].tolist(), threadpoolctl.threadpool_info())

before = state()
import spectral_gmam.problems
assert state() == before
print(*{"matplotlib", "dedalus", "dask", "distributed", "pyfftw", "tqdm"} & set(sys.modules))
"""
LAYERS = [
    "_symbolic",
    "_spectral",
    "_declaration",
    "_tracing",
    "_discretization",
    "_dynamics",
    "_landscapes",
    "_relaxation",
    "_ends",
    "_paths",
    "_routes",
    "_starts",
    "_searches",
    "_fluctuations",
    "_results",
    "_studies",
]


def output(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_importing_loads_little_and_changes_nothing(tmp_path):
    assert output(sys.executable, "-c", IMPORT, folder=tmp_path).split() == []


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    source = "".join(file.read_text() for file in (ROOT / "spectral_gmam" / layer).glob("*.py"))
    assert not set(re.findall(r"from \.\.(\w+)", source)) & {
        *LAYERS[LAYERS.index(layer) :],
        "problems",
    }


@pytest.mark.study
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_clean_install_solves_both_spdes(tmp_path, source):
    project = tmp_path / "project"
    shutil.copytree(
        ROOT,
        project,
        ignore=shutil.ignore_patterns(".*", "build", "output", "*.egg-info", "__pycache__"),
    )
    if source == "wheel":
        output(sys.executable, "-m", "build", "--wheel", folder=project)
        (target,) = project.glob("dist/*.whl")
        names = zipfile.ZipFile(target).namelist()
        assert "spectral_gmam/py.typed" in names
        assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {
            "spectral_gmam"
        }
    else:
        author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for command in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
            output("git", *command, folder=project)
        target = f"git+{project.as_uri()}"
    output(sys.executable, "-m", "venv", "clean", folder=tmp_path)
    output("clean/bin/pip", "install", "--quiet", "--no-compile", target, folder=tmp_path)
    shutil.rmtree(project)
    for name, action in (("burgers-huxley", "0.39793"), ("allen-cahn-cahn-hilliard", "0.35558")):
        command = (
            "clean/bin/spectral-gmam",
            "solve",
            name,
            "-o",
            f"{name}.nc",
            "--plot",
            f"{name}.png",
        )
        assert f"action: {action}" in output(*command, folder=tmp_path)
