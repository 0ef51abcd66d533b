import numpy as np
import pytest

from spectral_gmam._paths.factors import Indefinite, factored


def elements(count, degree, rank):
    roots = np.random.default_rng(0).standard_normal((count, *[(degree + 1) * rank] * 2))
    return roots @ roots.swapaxes(1, 2)


def inverse_of(matrices, degree, rank, free):
    def assemble(some, out):
        out[...] = matrices[some]

    return factored(assemble, len(matrices), degree, rank, free)


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize(
    ("count", "degree", "rank"), [(5, 4, 2), (3, 4, 13), (4, 1, 40), (1, 6, 9)]
)
def test_narrow_and_wide_elements_against_the_whole_matrix(count, degree, rank, free):
    matrices, size = elements(count, degree, rank), (count * degree + 1) * rank
    whole = np.zeros((size, size))
    for index, matrix in enumerate(matrices):
        span = slice(index * degree * rank, index * degree * rank + len(matrix))
        whole[span, span] += matrix
    moving = slice(rank, None if free else -rank)
    truth = np.cos(np.arange(size))[moving]
    forces = (whole[moving, moving] @ truth).reshape(-1, rank)
    found = inverse_of(matrices, degree, rank, free)(forces)
    assert found.ravel() == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize("rank", [2, 13])
@pytest.mark.parametrize("entry", [-1, np.nan])
def test_a_matrix_that_is_not_positive_is_refused(rank, entry):
    matrices = elements(3, 4, rank)
    matrices[2, rank, rank] = entry
    with pytest.raises(Indefinite):
        inverse_of(matrices, 4, rank, False)
