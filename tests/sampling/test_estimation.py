import numpy as np
import pytest
import scipy.sparse as sp

from lindkit.sampling.estimation import estimated, norm_from_below
from lindkit.sampling.replica import Draw, Ticket
from lindkit.states.base import LinearObservable
from mixed import X, on_sites


def estimate_of(values, log_weights):
    """The coarse level is exact, and the scheme of so high an order that it does not count."""
    kinds = [(1, values, log_weights), (0, [0, 0], [0, 0])]
    draws = {
        Ticket(level, 4, number): Draw(
            np.array([[value]], float), np.array([log], float), np.ones(1), 0.0, {}
        )
        for level, *columns in kinds
        for number, (value, log) in enumerate(zip(*columns, strict=True))
    }
    return estimated(draws, 40, np.ones(1))


def test_equal_weights_give_the_usual_standard_error():
    values = [0.1, 0.4, -0.2, 0.3]
    assert estimate_of(values, [0] * 4).noise == pytest.approx(np.std(values, ddof=1) / 2)


@pytest.mark.parametrize("lead", [8, 1000])
def test_one_heavy_replica_does_not_look_certain(lead):
    assert estimate_of([0.5, 0.1, -0.2, 0.1], [lead, 0, 0, 0]).noise > 0.4


def test_norm_of_a_sum_over_sites():
    norm = norm_from_below(LinearObservable(sp.csr_array(sum(on_sites(X, 8))), "O", 256, None))
    assert 7.2 < norm <= 8 + 1e-12
