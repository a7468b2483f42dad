"""Kill stages at random while a stream runs at real time, and compare the results with an undisturbed run's.

    python -m benchmarks.chaos [--kills 100] [--seed 1] [--scenario airport]

A kill is SIGKILL to one stage or, one time in five, to two at once. Every tenth takes the whole service, supervisor
included, which is then started again on the same folder. The service has recovered when the sink has stored the
results of pulses sent half a second after the kill, and has caught up when it is again within half a second of the
stream.
"""

import argparse
import math
import random
import statistics
import sys
import tempfile
import threading
import time
from collections import defaultdict
from itertools import chain
from pathlib import Path

from rich import print
from rich.table import Table

from benchmarks.rig import Rig
from sim_radar.front_end import batch_pulses, digitised
from sim_radar.pacing import paced
from sim_radar.scenario import load_scenario
from sim_radar.simulator import Simulator
from stream_proc.client import Sender
from stream_proc.runtime.transport.control import STAGES

CAUGHT_UP_S = 0.5
GIVE_UP_S = 60
WHOLE_SERVICE_EVERY = 10


class FrontEnd(threading.Thread):
    """Sends the scenario at real time until told to stop."""

    def __init__(self, scenario: str, address: str) -> None:
        super().__init__(daemon=True)
        self.simulator = Simulator(load_scenario(scenario).model_copy(update={"duration_s": math.inf}))
        self.sent, self.stopping, self._address = 0, False, address

    def run(self) -> None:
        radar = self.simulator.radar
        size = batch_pulses(radar.prf_hz, radar.samples_per_pulse * radar.channels)
        batches = paced(digitised(self.simulator.batches(size), self.simulator), radar)
        with Sender(radar, self._address) as sender:
            for pulses in batches:
                sender.send(pulses)
                self.sent += len(pulses)
                if self.stopping:
                    break


def seconds_until(condition, since: float) -> float:
    while not condition():
        if time.monotonic() - since > GIVE_UP_S:
            sys.exit(f"the service has not recovered and caught up within {GIVE_UP_S} s; is the machine idle?")
        time.sleep(0.02)
    return time.monotonic() - since


def kill_at_random(
    rig: Rig, front_end: FrontEnd, kills: int, dice: random.Random
) -> dict[str, list[tuple[float, float]]]:
    """Seconds to recover and to catch up, by victim."""
    margin = CAUGHT_UP_S * front_end.simulator.radar.prf_hz
    times = defaultdict(list)

    def stored() -> int:
        return rig.summary()["pulses_in"]

    seconds_until(stored, time.monotonic())
    for kill in range(1, kills + 1):
        time.sleep(dice.uniform(0.2, 1.2))
        victims = dice.sample(STAGES, 2 if dice.random() < 0.2 else 1)
        whole = kill % WHOLE_SERVICE_EVERY == 0
        processes = rig.processes if whole else [rig.stage(victim) for victim in victims]
        for process in processes:
            process.kill()
        killed, sent = time.monotonic(), front_end.sent
        if whole:
            processes[0].wait()
            rig.launch()
        recovered_s = seconds_until(lambda sent=sent: stored() > sent + margin and rig.get("/readyz"), killed)
        caught_up_s = seconds_until(lambda: stored() > front_end.sent - margin, killed)
        name = "whole service" if whole else victims[0] if len(victims) == 1 else "two at once"
        times[name].append((recovered_s, caught_up_s))
    return times


def undisturbed(scenario: str, pulses: int, folder: Path) -> Rig:
    """The same stream, flat out, through a service that is left alone."""
    simulator = Simulator(load_scenario(scenario).model_copy(update={"duration_s": math.inf}))
    with Rig(folder) as rig, Sender(simulator.radar, rig.pulses, live=False) as sender:
        for batch in digitised(simulator.batches(), simulator):
            sender.send(batch.between(0, pulses))
            if batch.first_pulse + len(batch) >= pulses:
                break
    return rig


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scenario", default="airport", help="one whose movers stay in view")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        with Rig(Path(scratch, "chaos")) as rig:
            front_end = FrontEnd(options.scenario, rig.pulses)
            front_end.start()
            times = kill_at_random(rig, front_end, options.kills, random.Random(options.seed))
            front_end.stopping = True
            front_end.join()
        calm = undisturbed(options.scenario, front_end.sent, Path(scratch, "calm"))

        table = Table("killed", "times", "recovered, median", "worst", "caught up, median", "worst")
        for victim, rows in [*sorted(times.items()), ("all", [*chain(*times.values())])]:
            figures = (
                f"{pick(column):.2f} s" for column in zip(*rows, strict=True) for pick in (statistics.median, max)
            )
            table.add_row(victim, str(len(rows)), *figures)
        print(table)
        summary, equal = rig.summary(), True
        print(f"{summary['pulses_in']} pulses, {summary['pulses_lost']} lost, {summary['detections']} detections")
        for name in ("detections.jsonl", "tracks.jsonl", "dwells.jsonl"):
            same = (rig.folder / name).read_bytes() == (calm.folder / name).read_bytes()
            print(f"{name} {'equals' if same else 'DIFFERS FROM'} the undisturbed run's")
            equal &= same
    sys.exit(not (equal and summary["detections"]))


if __name__ == "__main__":
    main()
