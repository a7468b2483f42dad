"""Settings of the tracker."""

from stream_proc.settings.section import Section


class TrackSettings(Section):
    pass
