import numpy as np
from numpy.testing import assert_allclose

from dsgekit.dsge.modes.optimiser import climb_roughly

START, SCALES = np.array([3.0, -2.0]), np.array([0.5, 2.0])


def _climb(start=START, evaluations=100, **options):
    """Up a hill at the origin, with a cliff beside it. Returns the point and the heights seen."""
    heights = []

    def objective(point, gradient):
        gradient[:] = -4 * point**3 - 2 * point
        heights.append(-(point**4 + point**2).sum() if point[0] > -0.1 else -np.inf)
        return heights[-1]

    return climb_roughly(objective, start, SCALES, evaluations, **options), heights


def test_it_reaches_the_top():
    assert_allclose(_climb()[0], 0, atol=1e-2)


def test_it_stops_at_the_goal_or_at_its_budget():
    _, heights = _climb(goal=-5)
    assert max(heights[:-1]) < -5 < heights[-1]
    point, heights = _climb(evaluations=3)
    assert len(heights) == 3
    assert -(point**4 + point**2).sum() == max(heights)


def test_it_stays_at_a_rejected_start():
    assert_allclose(_climb(-START)[0], -START)
