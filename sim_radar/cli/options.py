"""What several commands share: their options, and stopping cleanly."""

import itertools
import signal
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from stream_proc.errors import InputError

if TYPE_CHECKING:
    from sim_radar.scenario import Scenario
    from sim_radar.simulator import Simulator

T = TypeVar("T")

DEFAULT_SCENARIO = "airport"
_PATIENCE_S = 5

ScenarioName = Annotated[str, typer.Argument(metavar="[SCENARIO]", help="A bundled scenario's name, or a TOML file.")]
Duration = Annotated[float | None, typer.Option(metavar="SECONDS", help="In place of the scenario's duration_s.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the scenario's seed.")]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]


def chosen_scenario(name: str, duration_s: float | None, seed: int | None) -> "Scenario":
    """The scenario, with the command line's duration and seed if it gives them."""
    from sim_radar.scenario import Scenario, load_scenario
    from stream_proc.formats.keys import validate

    scenario = load_scenario(name)
    changes = {key: value for key, value in (("duration_s", duration_s), ("seed", seed)) if value is not None}
    validate(scenario.model_dump() | changes, Scenario, "the command line")
    return scenario.model_copy(update=changes)


def simulator_of(scenario: "Scenario") -> "Simulator":
    """Lay the scene out, and print its notes."""
    from sim_radar.simulator import Simulator

    simulator = Simulator(scenario)
    for note in simulator.targets.notes:
        print(f"warning: {note}", file=sys.stderr)
    return simulator


def keep_existing(paths: Iterable[Path], force: bool) -> None:
    """Refuse to replace a file without --force."""
    for path in paths:
        if path.exists() and not force:
            raise InputError(f"{path} exists; choose another name, or add --force to replace it")


class Stop:
    """SIGTERM or Ctrl-C ends `between` after the item in hand. At any other time, or a second time, it interrupts."""

    def __init__(self) -> None:
        self.asked = self._patient = False
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGALRM):
            signal.signal(number, self._ask)

    def between(self, items: Iterable[T]) -> Iterator[T]:
        """The items, until a signal comes."""
        self._patient = True
        try:
            yield from itertools.takewhile(lambda _: not self.asked, items)
        finally:
            self._patient = False
            signal.alarm(0)

    def _ask(self, *_: object) -> None:
        patient, self._patient, self.asked = self._patient, False, True
        if not patient:
            raise KeyboardInterrupt
        signal.alarm(_PATIENCE_S)  # the item may be waiting for a pipeline that has gone
