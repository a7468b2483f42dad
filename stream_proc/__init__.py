"""Real-time ground mapping and moving-target detection for airborne scanning radar.

These names are the public API, with those of `stream_proc.detection` for plug-ins. Each is imported when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stream_proc.analysis import Result, analyse, range_doppler, range_profiles
    from stream_proc.client import Sender, Subscriber
    from stream_proc.errors import InputError
    from stream_proc.formats.importers import import_file
    from stream_proc.formats.recording import Recording, RecordingWriter
    from stream_proc.offline import process
    from stream_proc.radar.header import Radar
    from stream_proc.radar.modes import Mode
    from stream_proc.radar.navigation import Navigation
    from stream_proc.radar.pulses import Pulses
    from stream_proc.settings import Settings

__all__ = [
    "InputError",
    "Mode",
    "Navigation",
    "Pulses",
    "Radar",
    "Recording",
    "RecordingWriter",
    "Result",
    "Sender",
    "Settings",
    "Subscriber",
    "analyse",
    "import_file",
    "process",
    "range_doppler",
    "range_profiles",
]

_HOMES = {
    "analysis": ("Result", "analyse", "range_doppler", "range_profiles"),
    "client": ("Sender", "Subscriber"),
    "errors": ("InputError",),
    "formats.importers": ("import_file",),
    "formats.recording": ("Recording", "RecordingWriter"),
    "offline": ("process",),
    "radar.header": ("Radar",),
    "radar.modes": ("Mode",),
    "radar.pulses": ("Navigation", "Pulses"),
    "settings": ("Settings",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
