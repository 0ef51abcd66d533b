from dataclasses import dataclass

import pytest

import spectral_gmam as sg
from spectral_gmam._discretization.model import Model


@pytest.mark.parametrize(
    ("name", "member", "advice"),
    [
        *(
            (name, lambda self, x, eta: eta, "def noise")
            for name in ("sigma", "diffusion", "Noise")
        ),
        *((name, lambda self, x: x, "def L") for name in ("l", "linear")),
        *((name, lambda self, x: x, "def R") for name in ("nonlinear", "drift", "r")),
        ("sigma", 2.0, "def noise"),
        ("Basis", sg.Fourier(8), "`basis`"),
        ("bc", "neumann", r"sg.Chebyshev\(64, bc="),
        ("component", ("x", "y"), "`components`"),
    ],
)
def test_an_unused_member_that_resembles_a_missing_hook(name, member, advice):
    with pytest.warns(UserWarning, match=f"Mine.{name} is never used.*{advice}"):
        Model(type("Mine", (sg.Problem,), {name: member})())


def scaled(problem, x):
    return problem.diffusion * x


@pytest.mark.filterwarnings("error")
def test_helpers_and_parameters_that_are_used_stay_silent():
    @dataclass
    class Mine(sg.Problem):
        sigma: float = 1.0
        diffusion: float = 1.0
        bc: str = "neumann"
        r: float = 1.0

        @property
        def basis(self):
            return sg.Chebyshev(8, bc=self.bc)

        def linear(self, x):
            return [self.sigma * x for _ in "x"][0]

        def R(self, x):
            return -self.linear(scaled(self, x))

    Model(Mine())
