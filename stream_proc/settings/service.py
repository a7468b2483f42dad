"""Settings of the running service: where it listens, who gets in, and how it copes."""

import re
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field

from stream_proc.settings.section import Section

_ADDRESS = re.compile(r"tcp://(\[[0-9a-fA-F:.]+\]|[\w.{}-]+):(?P<port>\d{1,5})|ipc://.{1,100}", re.ASCII)
_DESTINATION = re.compile(r"(udp|tcp)://(\[[0-9a-fA-F:.]+\]|[\w.-]+):(?P<port>\d{1,5})", re.ASCII)


def _check_address(address: str) -> str:
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"] or 1) < 65536:
        raise ValueError("an address is tcp://HOST:PORT, or ipc://PATH with a path of at most 100 characters")
    return address


def _check_destination(address: str) -> str:
    match = _DESTINATION.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 65536:
        raise ValueError("give udp://HOST:PORT or tcp://HOST:PORT; for TLS, go through a tunnel such as stunnel")
    urlsplit(address)  # which checks an IPv6 address
    return address


Address = Annotated[str, AfterValidator(_check_address)]


class NetworkSettings(Section):
    pulses: Address = Field("tcp://127.0.0.1:5550", description="Where front ends find `compress`.")
    results: Address = Field("tcp://127.0.0.1:5560", description="Where subscribers find the sink.")
    walk: Address = Field("tcp://127.0.0.1:5551", description="Where `compress` finds `walk`.")
    dbs: Address = Field("tcp://127.0.0.1:5552", description="Where `walk` finds `dbs`.")
    mti: Address = Field("tcp://127.0.0.1:5553", description="Where `walk` finds `mti`.")
    locate: Address = Field("tcp://127.0.0.1:5554", description="Where `mti` finds `locate`.")
    sink: Address = Field("tcp://127.0.0.1:5555", description="Where the other stages find the sink.")
    bind_host: str | None = Field(
        None,
        pattern=r"^[\w.:-]+$",
        description="Listen on this interface, such as `0.0.0.0`, whatever host the addresses and `http_host` name.",
    )
    http_host: str = Field("127.0.0.1", description="Interface of the page, the API and the metrics.")
    http_port: int = Field(8080, ge=0, le=65535, description="Their port. 0 takes any free one.")
    cot: Annotated[str, AfterValidator(_check_destination)] | None = Field(
        None, description="Send the tracks here as Cursor on Target: `udp://HOST:PORT` or `tcp://HOST:PORT`."
    )
    shared_memory: bool = Field(True, description="Pass samples through `/dev/shm` wherever both ends share it.")


class AccessSettings(Section):
    keys: Path | None = Field(
        None, description="A folder made by `stream-proc keys`. Every link is then encrypted, and HTTP takes its token."
    )
    client: str = Field("client", pattern=r"^[\w-]+$", description="Whose key a sender or subscriber uses.")
    allow_insecure: bool = Field(False, description="Allow listening beyond loopback without keys.")


class ReplicaSettings(Section):
    count: int = Field(1, ge=1, le=64, description="Lanes of `walk`, `dbs`, `mti` and `locate` that share the stream.")
    lane: int = Field(0, ge=0, le=63, description="The lane that this `stream-proc stage` belongs to, from 0.")
    segment_reaches: float = Field(
        12.0,
        ge=3,
        le=1000,
        description="A lane's share of the stream at a time, in overlaps. Two more are processed twice.",
    )


class FaultSettings(Section):
    hang_s: float = Field(10.0, ge=1, le=86400, description="A stage that spends this long on one batch is restarted.")
    shed_after_s: float = Field(
        5.0, gt=0, le=86400, description="Imaging pauses while a live stream is this far behind, to save detection."
    )
    health_folder: Path | None = Field(
        None, description="Where a stage keeps the file that `stream-proc health` reads. Default: the temporary folder."
    )


class OutputSettings(Section):
    folder: Path = Field(Path("out"), description="Where results go; the same as `--out`.")
    log_budget_mb: float = Field(
        2000.0, gt=0, description="Disk space for each log of a live run; the oldest goes first."
    )


class LogSettings(Section):
    level: Literal["debug", "info", "warning", "error"] = Field("info", description="The least that is logged.")
    format: Literal["auto", "text", "json"] = Field(
        "auto", description="`auto` is JSON for a `stage` on its own with no terminal, as in a container; else text."
    )
