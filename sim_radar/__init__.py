"""A simulated radar, to stand in for a real one and to know the truth. It has its own signal processing.

A `scenario` is laid out as a `scene` on a `landscape`. The `simulator` adds the `echoes` of its targets, `clutter`,
noise and `faults`. The `observer` writes down the `truth`, against which `score` judges a run.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sim_radar.score import Score
    from sim_radar.simulation import Simulation, simulate

__all__ = ["Score", "Simulation", "simulate"]


def __getattr__(name: str) -> Any:
    if name in __all__:  # imported when first used, so that the commands start quickly
        return getattr(import_module(f"{__name__}.simulation"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
