"""With every repair at work, results still depend neither on the batches nor on where a replay starts."""

import json
from dataclasses import replace
from functools import cache

import numpy as np

from sim_radar.scenario import load_scenario
from stream_proc.settings.conditioning import RepairSettings
from stream_proc.stages.compress import Compress
from tests.stages.support import context, simulator


@cache
def faulty():
    faults = load_scenario("faulty").faults.model_dump() | {"gain_step_s": 0.7, "iq_phase_deg": 6, "clip_db": None}
    radar = {"samples_per_pulse": 192, "pulse_width_s": 1e-6, "prf_hz": 1500}
    sim = simulator(radar=radar, clutter={"cnr_db": 15}, faults=faults, duration_s=9.0)
    return sim, sim.pulses(0, 13_500)


def compress(start, size, calibration=None, stop=13_500):
    sim, pulses = faulty()
    stage = Compress(replace(context(sim), calibration=calibration))
    batches = [stage.push(pulses.between(n, min(n + size, stop))) for n in range(start, stop, size)]
    batches = [batch for batch in [*batches, stage.finish()] if batch]
    samples, table = (
        np.concatenate(each) for each in zip(*((b.samples, b.navigation.table) for b in batches), strict=True)
    )
    return stage, samples, table, [block for batch in batches for block in batch.repairs]


def test_a_replay_in_other_batches_is_exact_after_its_warm_up():
    first, samples, table, repairs = compress(0, 13_500)
    saved = next(block.calibration for block in repairs if block.calibration and block.pulse > 9000)
    exact = saved["pulse"]
    start = exact - first.warm_up
    stage, again, table_again, repairs_again = compress(start, 37, json.loads(json.dumps(saved)))
    repairs, repairs_again = ([block for block in each if block.pulse >= exact] for each in (repairs, repairs_again))
    found = {name for block in repairs for name in block.counts}
    assert found == set(RepairSettings.model_fields) - {"holes"} | {"blanked", "pointing"}
    assert repairs == repairs_again
    np.testing.assert_array_equal(samples[exact:], again[stage.warm_up :])
    np.testing.assert_array_equal(table[exact:], table_again[stage.warm_up :])
    assert not np.array_equal(samples[start:][:500], again[:500])  # so the warm-up is needed
