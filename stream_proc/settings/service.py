"""Settings of the running service: where it listens, who gets in, and how it copes."""

from stream_proc.settings.section import Section


class ServiceSections(Section):
    """The tables that `Settings` takes from this module."""
