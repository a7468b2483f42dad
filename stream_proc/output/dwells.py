"""The dwell log: where the antenna was and where it looked. It shows what was searched when nothing was found."""

from stream_proc.context import Context
from stream_proc.output.json_log import Record
from stream_proc.radar.design import dwell_pulses
from stream_proc.radar.header import Radar
from stream_proc.radar.navigation import Navigation

_SHORTEST_S, _LONGEST_S = 0.1, 1.0  # between records; the shortest makes about 130 MB of log a day


def interval_pulses(radar: Radar) -> int:
    """Pulses from one record to the next: those in which the beam turns by its own width, within limits."""
    clock = radar.clock
    return max(round(min(max(dwell_pulses(radar), clock.pulses(_SHORTEST_S)), clock.pulses(_LONGEST_S))), 1)


def dwells_in(context: Context, first_pulse: int, navigation: Navigation) -> list[Record]:
    """The records for one batch. They are at fixed pulse numbers, and so do not depend on the size of the batches."""
    interval = interval_pulses(context.radar)
    return [
        {
            "pulse": first_pulse + row,
            "time_s": round(float(context.time_s(first_pulse + row)), 6),
            "sweep": int(navigation.sweep[row]),
            "antenna_m": navigation.position_m[row].round(3).tolist(),
            "bearing_deg": round(float(navigation.bearing_deg[row]) % 360, 4),
            "reference_range_m": round(float(navigation.reference_range_m[row]), 3),
        }
        for row in range(-first_pulse % interval, len(navigation), interval)
    ]
