from itertools import permutations

import numpy as np
import pytest

from stream_proc.tracking.assignment import best_pairs, nearest_pairs


@pytest.mark.parametrize("detections", [3, 60])
def test_nearest_pairs_equals_trying_every_pair(detections):
    tracks, points = np.split(np.random.default_rng(0).random((40 + detections, 3)), [40])
    nearest = np.linalg.norm(tracks[:, None] - points, axis=2).argsort(1)[:, :5]
    expected = {(row, column) for row in range(40) for column in nearest[row]}
    assert set(zip(*nearest_pairs(tracks, points, 5), strict=True)) == expected


def test_best_pairs_gains_as_much_as_trying_every_assignment():
    random = np.random.default_rng(0)
    for _ in range(100):
        shape = random.integers(1, 6, 2)
        gains = random.uniform(0.1, 10, shape).round(random.choice([0, 6])) * (random.random(shape) < random.random())
        tracks, detections = np.nonzero(gains)
        best = best_pairs(tracks, detections, gains[tracks, detections])
        assert len(set(tracks[best])) == len(set(detections[best])) == len(best)
        wide = gains if shape[0] <= shape[1] else gains.T
        optimum = max(wide[range(len(wide)), order].sum() for order in permutations(range(max(shape)), len(wide)))
        assert gains[tracks[best], detections[best]].sum() == pytest.approx(optimum)
