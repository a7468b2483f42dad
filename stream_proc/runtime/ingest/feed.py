"""One stream on its way in: its messages put in order, and cut into segments."""

from collections import deque
from dataclasses import dataclass, replace

from stream_proc.conditioning.blocks import longest_gap, with_navigation
from stream_proc.errors import InputError
from stream_proc.output.merge import BEGINNING, END
from stream_proc.radar.integrators import Integrators, has_sums
from stream_proc.radar.modes import FIRST, check_change
from stream_proc.radar.pulses import Pulses
from stream_proc.runtime.transport.control import Announcement, ControlMessage
from stream_proc.runtime.transport.envelope import Envelope
from stream_proc.runtime.transport.wire import PulsesMessage, Refusal, batch_pulses

Batch = tuple[Envelope, Pulses | None]

_LONGEST_JUMP_S = 86400  # a wild pulse number, if believed, would make every later one look like a repeat


@dataclass
class _Piece:
    """Pulses [first, stop), with what is known of any gap before them. No pulses means the end of the stream."""

    first: int
    stop: int
    pulses: Pulses | None
    born: float
    cause: str


def _plain(pulses: Pulses | None) -> dict | None:
    """Their mode, as an envelope holds it."""
    return pulses.mode.plain() if pulses and pulses.mode is not FIRST and pulses.mode != FIRST else None


class Feed:
    """Knows no socket. `restart` comes first, and again whenever something in flight may have been lost."""

    def __init__(self, message: PulsesMessage) -> None:
        self.announcement = Announcement(key=message.key, radar=message.radar, start=message.header.first_pulse)
        self.ended = False
        self.bridged_pulses = 0
        self.sent_until = BEGINNING
        self._header = self._radar = message.radar
        self._mode = FIRST  # of the last pulses that were accepted,
        self._stop = 0  # and their end
        self._calibration: dict | None = None  # for the next segment
        stream = {"stream": message.key, "radar": message.radar.model_dump_json(), "live": message.header.live}
        self._blank = Envelope.model_validate({**stream, "born": 0.0, "start": 0, "first": 0, "stop": 0})
        self._integrator = Integrators(message.radar)
        self._first_sweep: int | None = None
        self._pieces: deque[_Piece] = deque()
        self._wanted = 0  # the next pulse to accept
        self._control = ControlMessage(epoch="", lanes=[])  # as of the last restart
        self._own_start = 0
        self._cause: str | None = None
        self._last: Envelope | None = None  # of the segment that is open

    def restart(self, control: ControlMessage, replayed: bool) -> int:
        """Abandon the open segment; give the next one's first pulse. A bare sender's stream cannot be `replayed`."""
        self._control, self._last, self._own_start = control, None, control.owed
        self._cause, self.sent_until, self._calibration = None, BEGINNING, control.calibration
        if self._first_sweep is None:  # this process may be a restart, whose sweep counter starts from nothing
            self._first_sweep = control.sweep + 1 if self._radar.scanning else 0
        if replayed:
            self._pieces.clear()
            self.ended, self._wanted, self._stop = False, control.resume, 0
            return self._wanted
        if control.sweep >= 0:  # the sink has seen some of this stream already
            self._cause = "restart"
        if control.reported < END:
            self._wanted = max(self._wanted, control.reported)
        if self.ended and not control.done and not self._pieces:
            self._pieces.append(_Piece(self._wanted, self._wanted, None, self._blank.born, "restart"))
        return self._wanted

    def add(self, message: PulsesMessage, born: float) -> None:
        header, pulses = message.header, message.pulses
        if self.ended:
            raise Refusal("unwanted", f"stream {header.stream!r} has ended; give the next one another name")
        if header.first_pulse - max(self._wanted, self.announcement.start) > self._radar.clock.pulses(_LONGEST_JUMP_S):
            raise Refusal("malformed", f"first_pulse {header.first_pulse} is over a day ahead; start a new stream")
        if header.dropped_before > self._wanted:
            self._note_overflow(header.dropped_before)
        stop = header.first_pulse + (len(pulses) if pulses else 0)
        if pulses and stop > self._wanted:
            pulses = pulses.between(self._wanted, stop)
            self._follow(pulses)
            self.bridged_pulses += header.bridged_pulses
            self._cut(self._completed(pulses), born)
            self._wanted = stop
        elif pulses and not header.end and header.link is None:
            raise Refusal(
                "repeated",
                f"pulses {header.first_pulse} to {stop} of stream {header.stream!r} came after pulse {self._wanted}; "
                "send each once and in order, and name a restarted stream anew",
            )
        if header.end:
            self.ended, self._wanted = True, max(self._wanted, stop)
            self._pieces.append(_Piece(self._wanted, self._wanted, None, born, self._cause or "missing"))

    def take(self) -> Batch | None:
        if not self._pieces:
            return None
        piece = self._pieces[0]
        if self._last and not self._continues(piece, self._last):
            return self.interrupt()
        self._pieces.popleft()
        changes: dict = {"first": piece.first, "stop": piece.stop, "born": piece.born, "opens": self._last is None}
        if self._last is None:
            changes |= {"start": piece.first, "own_start": self._own_start, "cause": piece.cause}
            changes |= {"mode": _plain(piece.pulses), "calibration": self._calibration}
            self._calibration = None
        if piece.pulses:
            changes["sweep"] = int(piece.pulses.navigation.sweep[-1])
        envelope = (self._last or self._blank).but(closes=piece.pulses is None, **changes)
        self._blank = self._blank.but(born=piece.born)
        self._last, self.sent_until = None if envelope.closes else envelope, piece.stop
        return envelope, piece.pulses

    def interrupt(self) -> Batch | None:
        """Close the open segment where it stands, so that the stages give up what they hold."""
        last, self._last = self._last, None
        if last is None:
            return None
        self._own_start = max(self._own_start, last.stop)
        return last.but(first=last.stop, own_stop=last.stop, opens=False, closes=True), None

    def _follow(self, pulses: Pulses) -> None:
        try:
            check_change(self._header, self._mode, pulses.mode, self._stop, pulses.first_pulse)
        except InputError as error:
            raise Refusal("malformed", str(error)) from None
        self._mode, self._radar, self._stop = (
            pulses.mode,
            pulses.mode.of(self._header),
            pulses.first_pulse + len(pulses),
        )

    def _continues(self, piece: _Piece, last: Envelope) -> bool:
        """Whether the piece belongs to the open segment. `compress` bridges a short gap."""
        if piece.pulses is None:
            return piece.first == last.stop
        if _plain(piece.pulses) != last.mode:
            return False
        gap = piece.first - last.stop
        return not gap or (piece.cause == "missing" and 0 < gap <= longest_gap(piece.pulses.mode.of(self._header)))

    def _note_overflow(self, dropped_before: int) -> None:
        """If too little is left of a replay to rebuild the detector's windows, make that a gap, to be counted."""
        self._cause, self._wanted, reported = "overload", dropped_before, self._control.reported
        if reported - (self._control.overlap or 0) < dropped_before <= reported < END:
            self._wanted = reported + 1

    def _completed(self, pulses: Pulses) -> Pulses:
        if has_sums(pulses.navigation):
            return pulses
        before = self._integrator.bridged_pulses
        navigation = self._integrator.complete(pulses.first_pulse, pulses.navigation, pulses.mode)
        navigation.sweep[:] += self._first_sweep or 0
        self.bridged_pulses += self._integrator.bridged_pulses - before
        return replace(pulses, navigation=navigation)

    def _cut(self, pulses: Pulses, born: float) -> None:
        """Queue the stretches that have navigation, in batches of a bounded size."""
        step, reached = batch_pulses(self._radar, self._blank.live), pulses.first_pulse
        for stretch in with_navigation(pulses):
            if stretch.first_pulse > reached:
                self._cause = self._cause or "navigation"
            reached = stretch.first_pulse + len(stretch)
            for first in range(stretch.first_pulse, reached, step):
                stop = min(first + step, reached)
                self._pieces.append(_Piece(first, stop, stretch.between(first, stop), born, self._cause or "missing"))
                self._cause = None
        if reached < pulses.first_pulse + len(pulses):
            self._cause = self._cause or "navigation"
