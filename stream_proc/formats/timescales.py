"""UTC and GPS time. An instant is whole nanoseconds since the GPS epoch, a count that leap seconds do not break."""

import re
from bisect import bisect_right
from datetime import UTC, datetime, timedelta

GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)
WEEK_S = 604_800
SECOND_NS = 10**9

# The months that began just after a leap second. Each puts GPS time one more second ahead of UTC.
_AFTER_LEAPS = [
    datetime(year, month, 1, tzinfo=UTC)
    for year, month in (
        *((1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7)),
        *((1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1)),
    )
]
_SECOND = timedelta(seconds=1)
_LEAPS_ENDED_S = [(month - GPS_EPOCH) // _SECOND + count for count, month in enumerate(_AFTER_LEAPS, 1)]
_ISO_8601 = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)[T _](\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(\S*)", re.I)


def from_utc(moment: datetime) -> int:
    """The instant of a date and time, which is UTC unless it has a zone."""
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return 1000 * ((moment - GPS_EPOCH) // timedelta(microseconds=1)) + SECOND_NS * bisect_right(_AFTER_LEAPS, moment)


def to_utc(instant_ns: int) -> datetime:
    """The reverse, to the microsecond. A leap second has no `datetime`, and comes out as the second after it."""
    leaps = bisect_right(_LEAPS_ENDED_S, instant_ns // SECOND_NS)
    return GPS_EPOCH + timedelta(microseconds=(instant_ns - leaps * SECOND_NS) // 1000)


def parse_utc(text: str) -> tuple[int, float]:
    """The instant that ISO 8601 text gives, and the worth of its last digit in seconds.

    Raises:
        ValueError: If it is no date and time with the year first.
    """
    match = _ISO_8601.fullmatch(text.strip())
    if not match:
        return from_utc(moment := datetime.fromisoformat(text.strip())), 1e-6 if moment.microsecond else 1.0
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    fraction, zone = match[7] or "", match[8].upper()
    if second > 60:
        raise ValueError("second must be in 0..60")
    offset = UTC if zone in ("", "Z", "UTC", "GMT") else datetime.strptime(zone.ljust(5, "0"), "%z").tzinfo
    # From the start of the minute, which has 61 seconds when it ends in a leap second.
    minute_ns = from_utc(datetime(year, month, day, hour, minute, tzinfo=offset))
    return minute_ns + second * SECOND_NS + int(fraction[:9].ljust(9, "0")), 10.0 ** -len(fraction)


def utc(start: datetime | None, time_s: float) -> str | None:
    """A stream's time in ISO 8601, if the time of its pulse 0 is known."""
    time = start and start.astimezone(UTC) + timedelta(seconds=time_s)
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z") if time else None
