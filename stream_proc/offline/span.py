"""Pulses, or one span of a recording, through the pipeline, cut into segments just as the service would cut them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

from stream_proc.conditioning.blocks import longest_gap, with_navigation
from stream_proc.context import Context, ground_of
from stream_proc.formats.recording import Recording
from stream_proc.messages import Reports, Tiles
from stream_proc.output.merge import BEGINNING, Share
from stream_proc.pipeline import Pipeline
from stream_proc.radar.header import Radar
from stream_proc.radar.pulses import Pulses
from stream_proc.settings import Settings
from stream_proc.stages.sink import Sink

Part = tuple[Reports, Tiles, Share, set[str]]  # a batch's results, whose they are, and any notices


def context_of(recording: Recording, settings: Settings) -> Context:
    return Context(recording.radar, settings, ground_of(recording.radar, settings), watched=False)


def process_span(recording: Recording, settings: Settings, own_start: int, own_stop: int) -> Iterator[Part]:
    """The results anchored in [own_start, own_stop), from those pulses and as many around them as it takes."""
    context = context_of(recording, settings)
    pipeline = Pipeline(context)
    needed = own_start - pipeline.overlap
    start, stop = max(needed - pipeline.warm_up, 0), min(own_stop + pipeline.overlap, len(recording))
    batches = recording.batches(start=start, stop=stop)
    return process_batches(context, batches, Share(start, stop, own_start, own_stop), needed)


def process_batches(
    context: Context, batches: Iterable[Pulses], span: Share, needed: int = BEGINNING
) -> Iterator[Part]:
    """The results that `span` owns, from its pulses. Those before `needed` only warm the repairs up."""
    share, pipeline = span, None
    for (first, cause), stretches in segments(batches, context.radar, span.start, span.stop):
        if pipeline:
            yield _last_part(pipeline, replace(share, own_stop=min(share.stop, span.own_stop)))
            share = replace(share, own_start=max(span.own_start, share.stop))
        pipeline, share = Pipeline(context), replace(share, start=first, stop=first, cause=cause)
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
) -> Iterator[tuple[tuple[int, str], Iterator[Pulses]]]:
    """Each segment's first pulse and the cause of the gap before it, and its batches.

    If the pulses end in a gap, or before `stop`, the last segment is empty.
    """
    for segment, stretches in groupby(_stretches(batches, radar, start, stop), itemgetter(0)):
        yield segment, (pulses for _, pulses in stretches if pulses)


def _stretches(
    batches: Iterable[Pulses], radar: Radar, start: int, stop: int
) -> Iterator[tuple[tuple[int, str], Pulses | None]]:
    segment, reached, cause, bridged = None, start, "missing", longest_gap(radar)
    for batch in batches:
        for pulses in with_navigation(batch):
            if pulses.first_pulse > max(reached, batch.first_pulse):
                cause = "navigation"
            if segment is None or cause != "missing" or pulses.first_pulse - reached > bridged:
                segment = pulses.first_pulse, cause
            reached, cause = pulses.first_pulse + len(pulses), "missing"
            yield segment, pulses
        stop = max(stop, batch.first_pulse + len(batch))
        if reached < batch.first_pulse + len(batch):
            cause = "navigation"
    if reached < stop:
        yield (stop, cause), None
