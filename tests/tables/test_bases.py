"""The bases, and the cells that a scan visits."""

import numpy as np
import pytest

from ebitscan.tables.bases import basis_state, most_bases
from tests.tables.rig import design


@pytest.mark.parametrize(
    ("d", "count"), [(2, 3), (3, 4), (4, 2), (6, 2), (7, 8), (9, 2), (19, 20), (25, 2)]
)
def test_the_bases_are_orthonormal_and_unbiased(d, count):
    assert most_bases(d) == count
    states = np.array([basis_state(d, k, a) for k in range(count) for a in range(d)])
    same = np.kron(np.eye(count), np.ones((d, d)))
    expected = np.eye(count * d) + (1 - same) / d
    assert abs(states.conj() @ states.T) ** 2 == pytest.approx(expected, abs=1e-12)
    assert states[:d] == pytest.approx(np.eye(d))
    assert states[d : 2 * d] == pytest.approx(np.fft.ifft(np.eye(d), norm="ortho"))


@pytest.mark.parametrize("bases", [2, 3, 6])
def test_each_round_has_every_cell_in_an_order_of_its_own(bases):
    plan = design(5, bases=bases)
    cells = [plan.cell(place) for place in range(plan.size)]
    assert [plan.place(cell) for cell in cells] == list(range(plan.size))
    assert len({cell for cell in cells if cell[0] == cell[2]}) == 25 * bases
    orders = [tuple(plan.order(round_)) for round_ in range(plan.rounds)]
    assert len(set(orders)) == plan.rounds
    assert {tuple(sorted(order)) for order in orders} == {tuple(range(plan.size))}
