"""Settings of the `wideband` detector."""

from stream_proc.settings.section import Section


class WidebandSettings(Section):
    pass
