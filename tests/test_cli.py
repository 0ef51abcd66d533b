import numpy as np
import pytest

import spectral_gmam as sg
from spectral_gmam._cli import main

MODEL = """
import spectral_gmam as sg
class Well(sg.Problem):
    depth = 1
    def R(self, x):
        return self.depth * (x - x**3)
class Plane(sg.Problem):
    components = ("u", "v")
    flag = True
    cells: int = 2
    name = "a"
    weights = (1, 1)
    def R(self, p):
        return -(2 if self.flag else 1) * p
class Line(sg.Problem):
    basis = sg.Cosine(8)
    def R(self, u):
        return -u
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
        ("solve maier-stein --set beta=1,5", "with a point"),
        ("solve maier-stein --set beta=9**9**9**9", "takes a number"),
        ("solve maier-stein --set beta=__import__('os')", "takes a number"),
        ("solve mine.py:Plane --set flag=maybe", "true or false"),
        ("solve mine.py:Plane --set cells=2.5", "whole number"),
        ("solve maier-stein --end absent.csv", "no file"),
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


@pytest.mark.parametrize(
    ("setting", "echo"),
    [
        *((f"flag={word}", "flag=False") for word in ("false", "no", "off", "0", "False")),
        ("cells=10/2", "cells=5,"),
        ("name=007", "name=007"),
        ("weights=2*pi,-2^2", "weights=[6.283185307179586, -4]"),
    ],
)
def test_values_are_read_by_their_type_and_echoed(capsys, setting, echo):
    assert run(f"solve mine.py:Plane --set {setting} --start 0 --end -1/2,0") == 0
    printed = capsys.readouterr().out
    assert echo in printed and "end: -1/2,0 = (-0.5, 0)" in printed
    assert ("action: 0.25" if "flag" in setting else "action: 0.5") in printed


@pytest.mark.parametrize(
    "contents",
    [
        b"-1.5,0.25",
        b"-1.5\n0.25\n",
        b"-1,5\r\n\r\n0,25\r\n",
        b"\xef\xbb\xbfv;u\r\n0,25;-1,5\r\n;\r\n",
        b'My state, 2 values\n\n"u","v"\n"-1,5","0,25"\n',
        b"# u v\n-1.5e0   2.5E-1\n",
        b",u,v\n0,-1.5,0.25\n",
        b"v,0.25\nu,-1.5\n",
        "u\tv\n−1.5\t0.25\n".encode("utf-16"),
    ],
)
def test_a_state_from_a_table_however_it_was_saved(capsys, tmp_path, contents):
    (tmp_path / "end.csv").write_bytes(contents)
    assert run("solve mine.py:Plane --start 0 --end end.csv") == 0
    assert "end.csv = (-1.5, 0.25)" in capsys.readouterr().out


def test_a_field_from_each_kind_of_file(tmp_path):
    x, finer = sg.Cosine(8).x, np.linspace(0, 1, 50)
    np.save("end.npy", np.cos(np.pi * x))
    np.savetxt("end.txt", np.cos(np.pi * x))
    np.savetxt("end.csv", np.c_[np.cos(np.pi * finer), finer], delimiter=";", header="phi;x")
    for name in ("end.npy", "end.txt", "end.csv", "end.npy.nc"):
        assert run(f"solve mine.py:Line --start 0 --end {name} -o {name}.nc") == 0
        assert float(sg.load(f"{name}.nc").action) == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        ("".join(f"{i},5\n" for i in range(8)), "either columns or decimals"),
        ("1\n2\nthree\n", "line 3: 'three' is no number"),
        ("1\n#DIV/0!\n3\n", "line 2: '#DIV/0!' is no number"),
        ("1.5;2,5\n", "one decimal mark"),
        ("1\n2\n3\n", "3 row(s) of 1, but a state is 1 number(s) at each of 8"),
    ],
)
def test_an_unclear_table_is_named(capsys, tmp_path, contents, words):
    (tmp_path / "end.csv").write_text(contents)
    assert run("solve mine.py:Line --start 0 --end end.csv") == 2
    assert words in capsys.readouterr().err
