"""Which detection belongs to which track, without ever trying every pair."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from stream_proc.arrays import Floats, Integers

_GAIN_STEP = 1e-6  # the solver is sure to end only on whole numbers


def nearest_pairs(tracks: Floats, detections: Floats, most: int) -> tuple[Integers, Integers]:
    """Indices that pair each of the points `tracks` with the `most` nearest of the points `detections`."""
    rows = np.arange(len(tracks)).repeat(min(most, len(detections)))
    if len(detections) <= most:
        return rows, np.arange(len(rows)) % len(detections)
    return rows, KDTree(detections).query(tracks, most)[1].ravel()


def best_pairs(tracks: Integers, detections: Integers, gain: Floats) -> Integers:
    """Indices of the pairs with the greatest total gain that use no track or detection twice.

    Pair k is `tracks[k]` with `detections[k]`, and `gain[k]` is positive.
    """
    alone = (np.bincount(tracks)[tracks] == 1) & (np.bincount(detections)[detections] == 1)
    if not len(rivals := np.flatnonzero(~alone)):
        return np.flatnonzero(alone)
    rows, columns = (np.unique(ids[rivals], return_inverse=True)[1] for ids in (detections, tracks))
    # The solver matches every detection, so each gets a track of its own that gains nothing.
    own = np.arange(rows.max() + 1)
    weights = np.concatenate([np.round(gain[rivals] / _GAIN_STEP), np.zeros(len(own))]) + 1
    at = np.concatenate([[rows, columns], [own, columns.max() + 1 + own]], axis=1).astype(np.int32)
    _, matched = min_weight_full_bipartite_matching(csr_array((weights, tuple(at))), maximize=True)
    alone[rivals] = matched[rows] == columns
    return np.flatnonzero(alone)
