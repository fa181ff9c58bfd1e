import pytest
from numpy.testing import assert_allclose

import dcalib
from dcalib.datasets import tilted_ring


@pytest.mark.parametrize(
    ("start", "end"), [([-1, 1], [1.3, 0]), ([-2, 0], [-0.7, 0]), ([0, 0], [1.3, 0])]
)
def test_dca_ends_at_the_stated_critical_points(start, end):
    result = dcalib.minimize(tilted_ring(0.3), start, "dca")
    assert_allclose(result.x, end, atol=1e-6)
    assert result.fun == pytest.approx(-(end[0] ** 2) / 2)


def test_the_tilt_is_checked():
    with pytest.raises(ValueError, match="tilt"):
        tilted_ring(1)
