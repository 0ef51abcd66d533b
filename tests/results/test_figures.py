import numpy as np
import pytest
from models import double_well, solved
from PIL import Image
from spectral_gmam.problems import AllenCahn, BurgersHuxley, Egger, FitzHughNagumo, MaierStein

import spectral_gmam as sg

SQUARE = AllenCahn(0.05, sg.Cosine(12) * sg.Fourier(8))
SHORT = {"epsilon": 0.01, "duration": 1, "samples": 2}
RESULTS = {
    "scalar": lambda: sg.solve(double_well()),
    "plane": lambda: solved(MaierStein()),
    "curves": lambda: solved(Egger()),
    "field": lambda: solved(BurgersHuxley()),
    "two fields": lambda: solved(FitzHughNagumo()),
    "square": lambda: solved(SQUARE),
    "cube": lambda: sg.solve(AllenCahn(1, np.prod([sg.Cosine(5)] * 3))),
    "unconverged": lambda: sg.solve(BurgersHuxley(), max_iterations=2, strict=False),
    "resting": lambda: sg.solve(MaierStein(), "plus", "plus"),
    "point": lambda: sg.fixed_point(Egger(), "zonal"),
    "state": lambda: sg.fixed_point(SQUARE, 1),
    "routes": lambda: sg.explore(MaierStein(), attempts=1),
    "sweep": lambda: sg.sweep(MaierStein(), beta=[3, 5]),
    "samples": lambda: sg.simulate(MaierStein(), **SHORT),
    "sampled field": lambda: sg.simulate(AllenCahn(), **SHORT),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_every_result_plots_from_its_file(tmp_path, kind):
    sg.save(RESULTS[kind](), tmp_path / "a.nc")
    figure = sg.load(tmp_path / "a.nc").gmam.plot()
    figure.canvas.draw()
    assert all(ax.has_data() for ax in figure.axes)


def test_the_plane_shows_the_path_the_flow_and_the_fixed_points():
    path = solved(MaierStein())
    ax = path.gmam.plot_plane(["v", "u"], problem=MaierStein())
    assert ax.lines[0].get_xydata() == pytest.approx(path.phi.values[:, ::-1])
    assert [line.get_marker() for line in ax.lines[1:]] == ["o", "s", "o"] and ax.collections


def test_the_field_marks_the_saddle():
    path = solved(BurgersHuxley())
    assert path.gmam.plot_field().lines[0].get_ydata()[0] == path.fixed_point_s[1]


def test_an_animation(tmp_path):
    solved(SQUARE).gmam.animate(tmp_path / "a.gif", frames=4)
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames == 4


def test_pictures_that_do_not_fit_are_refused(tmp_path):
    with pytest.raises(sg.ProblemError, match="one spatial dimension"):
        solved(MaierStein()).gmam.plot_field()
    with pytest.raises(sg.ProblemError, match="two components"):
        solved(BurgersHuxley()).gmam.plot_plane()
    with pytest.raises(sg.ProblemError, match="Name a .gif"):
        solved(BurgersHuxley()).gmam.animate(tmp_path / "a.txt")
