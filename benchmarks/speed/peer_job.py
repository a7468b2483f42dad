"""Time one job of a peer library, and print its CPU seconds: peer_job.py JOB WORK.npz REPEATS.

The peers are under the GPL. This script runs in their environment, and nothing of stream-proc imports it.
"""

import sys
import time
from collections.abc import Callable

import numpy as np

Job = tuple[Callable[[np.ndarray], object], np.ndarray]  # a function, and its input in the layout that it wants


def matched_filter(work: dict) -> Job:
    from rad_lab.rf_datacube import matchfilter

    return lambda cube: matchfilter(cube, work["chirp"], pedantic=False), work["raw"].T


def doppler(work: dict) -> Job:
    from rad_lab.rf_datacube import doppler_process

    return lambda cube: doppler_process(cube, float(work["sample_rate_hz"])), np.ascontiguousarray(work["window"].T)


def cfar(work: dict) -> Job:
    from pyapril.caCfar import CA_CFAR

    guard, training = work["cfar_cells"]
    detector = CA_CFAR([guard + training, 0, guard, 0], 10 * np.log10(work["threshold"]), work["spectrum"].shape)
    return detector, work["spectrum"]


def main(name: str, path: str, repeats: str) -> None:
    function, given = {job.__name__: job for job in (matched_filter, doppler, cfar)}[name](dict(np.load(path)))
    spent_s = []
    for _ in range(int(repeats)):
        fresh = given.copy(order="K")  # some work in place
        started_s = time.process_time()
        function(fresh)
        spent_s.append(time.process_time() - started_s)
    print(min(spent_s))


if __name__ == "__main__":
    main(*sys.argv[1:])
