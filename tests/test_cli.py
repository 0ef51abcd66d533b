import pytest

import spectral_gmam as sg
from spectral_gmam._cli import main

MODEL = """
import spectral_gmam as sg
class Well(sg.Problem):
    depth = 1
    def R(self, x):
        return self.depth * (x - x**3)
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine.py").write_text(MODEL)


def run(line):
    try:
        return main(line.split())
    except SystemExit as stop:
        return stop.code


def test_list_and_help(capsys):
    assert run("list") == run("solve --help") == 0
    shown = capsys.readouterr().out
    assert "burgers-huxley" in shown and "alpha=0.25" in shown and "exit status" in shown


def test_solve_and_show(capsys, tmp_path):
    assert (
        run("solve burgers-huxley --set alpha=0 --set basis=Fourier(64) -o out.nc --plot out.png")
        == 0
    )
    printed = capsys.readouterr().out
    assert "action: 0.37319" in printed and sg.load("out.nc").sizes["x"] == 64
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert run("show out.nc") == 0 and "action: 0.37319" in capsys.readouterr().out


def test_a_model_from_a_file():
    assert run("solve mine.py:Well --set depth=3 --start=-1 --end 1 -o out.nc") == 0
    assert float(sg.load("out.nc").action) == pytest.approx(1.5, rel=1e-5)


def test_a_failure_still_saves_the_last_path():
    assert run("solve maier-stein --max-iterations 3 -o out.nc") == 1
    assert sg.load("out.nc").status == "max_iterations"


def test_nothing_is_overwritten_unasked(tmp_path):
    (tmp_path / "out.nc").write_text("precious")
    assert run("solve maier-stein -o out.nc") == 2
    assert (tmp_path / "out.nc").read_text() == "precious"
    assert run("solve maier-stein -o out.nc --force") == 0 and sg.load("out.nc").converged


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "required"),
        ("solve maier-stien", "Did you mean 'maier-stein'"),
        ("solve maier-stein --set bet=1", "Did you mean 'beta'"),
        ("solve maier-stein --set beta", "NAME=VALUE"),
        ("solve maier-stein --set beta=ten", "ten"),
        ("solve maier-stein --tol x", "invalid float"),
        ("solve maier-stein -o nowhere/a.nc", "does not exist"),
        ("solve maier-stein --plot a.txt", ".png"),
        ("solve mine.py", "mine.py:MyProblem"),
        ("solve mine.py:Wel", "Did you mean 'Well'"),
        ("solve absent.py:Well", "no Python file"),
        ("show mine.py", "not a spectral-gmam result"),
        ("show absent.nc", "absent.nc"),
    ],
)
def test_errors_take_one_line(capsys, line, words):
    assert run(line) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message
