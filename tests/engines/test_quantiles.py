import numpy as np
import pytest
from scipy.special import ndtri, stdtrit

from swingdesk.base.quantiles import normal_beyond, student_beyond


def test_the_normal_quantile_is_scipys():
    for chance in np.geomspace(1e-18, 0.499, 60):
        assert normal_beyond.py_func(chance) == pytest.approx(-ndtri(chance), rel=1e-13)


@pytest.mark.parametrize("freedom", [1, 2, 3, 7, 15, 31, 33, 40, 95, 5000, 10**7])
def test_students_quantile_is_scipys(freedom):
    for chance in (0.25, 0.05, 0.005, 1e-3, 5e-8):
        assert student_beyond(chance, freedom) == pytest.approx(-stdtrit(freedom, chance), rel=1e-7)
