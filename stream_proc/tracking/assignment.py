"""Which detection belongs to which track, without ever trying every pair."""

import heapq
from collections import defaultdict

import numpy as np

from stream_proc.arrays import Floats, Integers


def pairs_within(low: Floats, high: Floats, values: Floats) -> tuple[Integers, Integers]:
    """All (i, j) with low[i] <= values[j] < high[i]."""
    order = np.argsort(values, kind="stable")
    first, last = np.searchsorted(values[order], (low, high))
    counts = last - first
    intervals = np.repeat(np.arange(len(low)), counts)
    return intervals, order[np.arange(len(intervals)) + (last - counts.cumsum())[intervals]]


def best_pairs(tracks: Integers, detections: Integers, gain: Floats) -> Integers:
    """Indices of the pairs with the greatest total gain that use no track or detection twice.

    The Hungarian method by shortest augmenting paths, which visit only the neighbours that compete. SciPy has
    it too, but takes longer to import than a detection may wait in the sink.
    """
    offers: dict[int, dict[int, float]] = defaultdict(dict)  # detection -> track -> cost
    pairs = list(zip(detections.tolist(), tracks.tolist(), strict=True))
    for (detection, track), pair_gain in zip(pairs, gain.tolist(), strict=True):
        offers[detection][track] = -pair_gain
    holder: dict[int, int] = {}  # track -> detection
    price: dict[int, float] = defaultdict(float)
    for detection, costs in offers.items():
        costs[-1 - detection] = 0.0  # a track of its own, which stands for going without
        _place(detection, offers, holder, price)
    return np.flatnonzero([holder.get(track) == detection for detection, track in pairs])


def _place(
    detection: int, offers: dict[int, dict[int, float]], holder: dict[int, int], price: dict[int, float]
) -> None:
    """Gives one more detection a track, by the cheapest chain of moves that ends at a free one."""
    queue: list[tuple[float, int, int]] = []
    reached: dict[int, tuple[float, int]] = {}  # track -> cost of the chain to it, and the track before it
    mover, vacated, base = detection, -1 - detection, 0.0
    first = vacated
    while True:
        for track, cost in offers[mover].items():
            heapq.heappush(queue, (base + cost + price[track], track, vacated))
        while (step := heapq.heappop(queue))[1] in reached:
            pass
        total, track, previous = step
        reached[track] = total, previous
        if track not in holder:
            break
        mover, vacated = holder[track], track
        base = total - offers[mover][track] - price[track]

    for visited, (cost, _) in reached.items():
        price[visited] += total - cost
    while (previous := reached[track][1]) != first:
        holder[track], track = holder[previous], previous
    holder[track] = detection
