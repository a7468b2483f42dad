"""Pulses, or one span of a recording, through the pipeline, cut into segments just as the service would cut them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby
from operator import itemgetter

from stream_proc.conditioning.blocks import longest_gap, with_navigation
from stream_proc.context import Context, ground_of
from stream_proc.formats.recording import Recording
from stream_proc.messages import Repairs, Reports, Tiles
from stream_proc.output.merge import BEGINNING, Share
from stream_proc.pipeline import Pipeline
from stream_proc.radar.header import Radar
from stream_proc.radar.modes import FIRST, Mode
from stream_proc.radar.pulses import Pulses
from stream_proc.settings import Settings
from stream_proc.stages.compress import Compress
from stream_proc.stages.sink import Sink

Part = tuple[Reports, Tiles, Share, set[str]]  # a batch's results, whose they are, and any notices
Segment = tuple[int, str, Mode]  # its first pulse, the cause of any gap before that, and its mode


def context_of(recording: Recording, settings: Settings) -> Context:
    return Context(recording.radar, settings, ground_of(recording.radar, settings), watched=False)


def reach(context: Context, recording: Recording) -> tuple[int, int]:
    """The longest overlap and warm-up of any of a recording's modes."""
    kinds = {mode.of(recording.radar): mode for mode in recording.modes}.values()
    pipelines = (Pipeline(context.in_mode(mode)) for mode in kinds)
    overlaps, warm_ups = zip(*((each.overlap, each.warm_up) for each in pipelines), strict=True)
    return max(overlaps), max(warm_ups)


def process_span(
    recording: Recording, settings: Settings, own_start: int, own_stop: int, calibration: dict | None = None
) -> Iterator[Part]:
    """The results anchored in [own_start, own_stop), from those pulses and as many around them as it takes.

    `calibration` must hold all that the `survey` found before the overlap.
    """
    context = replace(context_of(recording, settings), calibration=calibration)
    overlap, warm_up = reach(context, recording)
    start, stop = max(own_start - overlap - warm_up, 0), min(own_stop + overlap, len(recording))
    batches = recording.batches(start=start, stop=stop)
    return process_batches(context, batches, Share(start, stop, own_start, own_stop), own_start - overlap)


def survey(recording: Recording, settings: Settings, own_start: int, own_stop: int) -> list[Repairs]:
    """What `compress` measures in the blocks that start in [own_start, own_stop). No calibration bears on that."""
    context, found = context_of(recording, settings), []
    overlap, warm_up = reach(context, recording)
    start = max(own_start - warm_up, 0)
    for (_, _, mode), stretches in segments(recording.batches(None, start, own_stop + overlap), context.radar, start):
        stage = Compress(context.in_mode(mode))
        for pulses in chain(stretches, [None]):
            spectra = stage.push(pulses) if pulses else stage.finish()
            found += spectra.repairs if spectra else []
    return [block for block in found if own_start <= block.pulse < own_stop]


def process_batches(
    context: Context, batches: Iterable[Pulses], span: Share, needed: int = BEGINNING
) -> Iterator[Part]:
    """The results that `span` owns, from its pulses. Those before `needed` only warm the repairs up."""
    share, pipeline, calibration = span, None, context.calibration
    for (first, cause, mode), stretches in segments(batches, context.radar, span.start, span.stop):
        if pipeline:
            yield _last_part(pipeline, replace(share, own_stop=min(share.stop, span.own_stop)))
            share, calibration = (
                replace(share, own_start=max(span.own_start, share.stop)),
                pipeline.compress.calibration(),
            )
        pipeline = Pipeline(context.in_mode(mode, calibration))
        share = replace(share, start=first, stop=first, cause=cause, mode=mode)
        for pulses in stretches:
            share = replace(share, stop=pulses.first_pulse + len(pulses))
            if share.stop <= needed:
                pipeline.compress.push(pulses)
            else:
                yield *pipeline.push(pulses), share, pipeline.notices
    if pipeline:
        yield _last_part(pipeline, share)


def fill(sink: Sink, parts: Iterable[Part], progress: Callable[[int], None] = lambda pulses: None) -> None:
    """Give the parts to a sink whose stream has begun."""
    done = 0
    for reports, tiles, share, notices in parts:
        for notice in sorted(notices):
            sink.note(notice)
        sink.add(reports, share)
        sink.add(tiles, share)
        progress(sink.stream.pulses_in - done)
        done = sink.stream.pulses_in


def _last_part(pipeline: Pipeline, share: Share) -> Part:
    last = pipeline.finish() if share.stop > share.start else (Reports(BEGINNING), Tiles(BEGINNING))
    return *last, replace(share, closes=True), pipeline.notices


def segments(
    batches: Iterable[Pulses], radar: Radar, start: int = 0, stop: int = 0
) -> Iterator[tuple[Segment, Iterator[Pulses]]]:
    """Each segment, and its batches.

    If the pulses end in a gap, or before `stop`, the last segment is empty.
    """
    for segment, stretches in groupby(_stretches(batches, radar, start, stop), itemgetter(0)):
        yield segment, (pulses for _, pulses in stretches if pulses)


def _stretches(
    batches: Iterable[Pulses], radar: Radar, start: int, stop: int
) -> Iterator[tuple[Segment, Pulses | None]]:
    segment, reached, cause = None, start, "missing"
    for batch in batches:
        for pulses in with_navigation(batch):
            if pulses.first_pulse > max(reached, batch.first_pulse):
                cause = "navigation"
            gap = pulses.first_pulse - reached
            broken = cause != "missing" or (gap and gap > longest_gap(pulses.mode.of(radar)))
            if segment is None or broken or pulses.mode != segment[2]:
                segment = pulses.first_pulse, cause, pulses.mode
            reached, cause = pulses.first_pulse + len(pulses), "missing"
            yield segment, pulses
        stop = max(stop, batch.first_pulse + len(batch))
        if reached < batch.first_pulse + len(batch):
            cause = "navigation"
    if reached < stop:
        yield (stop, cause, FIRST), None
