import subprocess
import sys

import pytest
from models import ROOT

import spectral_gmam as sg

QUICK = {"allen_cahn_cahn_hilliard", "burgers_huxley"}
SCRIPTS = [
    pytest.param(file.stem, marks=() if file.stem in QUICK else pytest.mark.study)
    for file in sorted(ROOT.glob("runs/[a-z]*.py"))
]


def run(script, folder, *flags):
    command = [sys.executable, ROOT / "runs" / f"{script}.py", "--output", folder, *flags]
    return subprocess.check_output(command, text=True, cwd=folder)


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_prints_the_action_and_writes_its_files(script, tmp_path):
    assert "action" in run(script, tmp_path)
    assert sg.load(tmp_path / f"{script}.nc").converged.all()
    assert (tmp_path / f"{script}.png").stat().st_size > 10_000


def test_flags_change_the_parameters(tmp_path):
    assert "action 0.37319" in run("burgers_huxley", tmp_path, "--alpha", "0", "--points", "64")
    assert sg.load(tmp_path / "burgers_huxley.nc").sizes["x"] == 64
