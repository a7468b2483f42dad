"""For notebooks: pulses in, tables and pictures out. It runs the service's own code, in this process and in memory."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stream_proc.analysis.inputs import AnyPulses, AnySettings, Input
from stream_proc.analysis.maps import StoredMap
from stream_proc.analysis.memory_sink import MemorySink
from stream_proc.analysis.progress import with_progress
from stream_proc.analysis.result import Result
from stream_proc.analysis.steps import range_doppler, range_profiles
from stream_proc.context import Context
from stream_proc.detection import Detector
from stream_proc.errors import InputError
from stream_proc.formats.keys import validate
from stream_proc.inspection.outcome import refuse_blank, why_empty
from stream_proc.inspection.recording import recording_warnings
from stream_proc.offline.span import fill, process_batches
from stream_proc.output.merge import Share
from stream_proc.radar.header import Radar
from stream_proc.radar.navigation import Navigation

__all__ = ["Result", "analyse", "range_doppler", "range_profiles"]


def analyse(
    pulses: AnyPulses,
    radar: Radar | None = None,
    settings: AnySettings = None,
    *,
    navigation: Navigation | None = None,
    map: bool = True,
    detector: type[Detector] | None = None,
    options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Process pulses as the service would, and write nothing.

    Args:
        pulses: One `Pulses`, an iterable of them, a `Recording`, or an array of samples as `Pulses` holds them.
            The array of a radar with one channel may be `[pulse, sample]`.
        radar: Their header. A recording has its own.
        settings: `Settings`, or a dictionary of its tables. The defaults, if none are given.
        navigation: One row for each pulse of an array. Without it, a fixed radar stands at the origin and looks north.
        map: False skips the map, which changes no other result.
        detector: A subclass of `Detector`, to stand in for `mti.method`.
        options: The values of that detector's `Options`.
        progress: Whether to show a bar. By default a long job has one, in a terminal or a notebook.

    Raises:
        InputError: The pulses do not fit the radar, or the settings cannot be used with it.
    """
    given = Input(pulses, radar, settings, navigation)
    context = _with_detector(replace(given.context, imaged=map), detector, options)
    locate = context.settings.locate.model_copy(update={"log_rejected": True})
    context = replace(context, settings=context.settings.model_copy(update={"locate": locate}))
    batches = with_progress(given.batches, given.count, progress)
    sink = MemorySink(context.settings)
    sink.begin("analyse", context.radar, given.first_pulse)
    for notice in recording_warnings(given.recording, context.settings) if given.recording else ():
        sink.note(notice)
    fill(sink, process_batches(context, batches, Share(given.first_pulse, given.stop)))
    refuse_blank(sink.summary)
    for reason in why_empty(context.radar, sink.summary, len(sink.sheets) or not map):
        sink.note(reason)
    return Result(sink.summary, sink.logs, [StoredMap(each.sweep, each.last_pulse, each.image) for each in sink.sheets])


def _with_detector(context: Context, kind: type[Detector] | None, options: Mapping[str, Any] | None) -> Context:
    if kind is None:
        if options:
            raise InputError("options are for a detector that is given as a class; put any others into the settings")
        return context
    if not (isinstance(kind, type) and issubclass(kind, Detector)) or kind.__abstractmethods__:
        raise InputError(
            f"detector must be a subclass of stream_proc.detection.Detector with a method `look`, not {kind!r:.80}; "
            "choose a built-in one with mti.method"
        )
    settings, name = context.settings, kind.__name__
    own = {name: validate(dict(options or {}), kind.Options, f"the options of {name}").model_dump(mode="json")}
    changes = {"mti": settings.mti.model_copy(update={"method": name}), "detectors": settings.detectors | own}
    return replace(context, settings=settings.model_copy(update=changes), detector=kind)
