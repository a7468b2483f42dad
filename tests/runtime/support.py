"""A short flight with known results, and the service as a user starts it."""

import contextlib
import json
import lzma
import os
import socket
import subprocess
import sys
import threading
import urllib.error
import urllib.request
from dataclasses import dataclass
from pathlib import Path

import msgpack
import psutil
import zmq
from prometheus_client.parser import text_string_to_metric_families

from stream_proc.client import Sender, Subscriber
from stream_proc.output.json_log import read_records
from stream_proc.radar.header import Radar
from stream_proc.radar.pulses import Pulses
from tests.support import PATIENCE_S, free_ports, radar, wait_for

COMMAND = [sys.executable, "-m", "stream_proc"]
DOCS = Path(__file__).parents[2] / "docs"
# For tests that process nothing.
RADAR = radar(prf_hz=1000, samples_per_pulse=16, chirp_rate_hz_per_s=4e14, pulse_width_s=1e-7, altitude_m=3000)


@dataclass
class Flight:
    """A recording, and what the stages make of it in a plain loop."""

    path: Path
    radar: Radar
    pulses: Pulses
    results: list  # (pulses so far, reports, tiles)
    folder: Path
    detections: list
    tracks: list

    def __len__(self):
        return len(self.pulses)

    def batches(self, start=0, stop=None, size=100):
        stop = len(self) if stop is None else stop
        return [self.pulses.between(first, min(first + size, stop)) for first in range(start, stop, size)]


def logged(path, stream=None):
    """A log's records without their stream numbers, so that streams can be compared."""
    records = [record for record, _ in read_records(path)]
    return [without_stream(record) for record in records if stream in (None, record["stream"])]


def without_stream(record):
    return {key: value for key, value in record.items() if key != "stream"}


def maps_of(folder, stream=0):
    """The sweeps' maps, and their mosaic under the name that sorts first."""
    return {path.stem[5:]: path.read_bytes() for path in folder.glob(f"*/{stream:05}*.tif")}


def released_wire():
    """Messages of wire protocol 1; see tests/released."""
    return msgpack.unpackb(lzma.decompress((DOCS.parent / "tests/released/wire-protocol-1.msgpack.xz").read_bytes()))


def stream_proc(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)


def stages_of(parent):
    """The stage processes under a command, by what follows `stage` on their command lines."""
    found = {}
    for child in psutil.Process(parent.pid).children():
        with contextlib.suppress(psutil.Error, ValueError):
            words = child.cmdline()
            found[" ".join(words[words.index("stage") + 1 :])] = child
    return found


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def bare_message(radar, pulses, stream="bare", **fields):
    header = {"version": 1, "stream": stream, "radar": radar.model_dump(mode="json"), "first_pulse": pulses.first_pulse}
    header["datatype"] = "ci16_le" if pulses.samples.ndim == 4 else "cf32_le"
    buffers = [pulses.navigation.table[:, :5].tobytes(), pulses.samples.tobytes()] if len(pulses) else []
    return [b"pulses", msgpack.packb(header | fields), *buffers]


@contextlib.contextmanager
def plain_socket(kind, address, **options):
    with zmq.Context() as context, context.socket(kind) as made:
        for option, value in {"linger": 0, "rcvtimeo": 1000 * PATIENCE_S, **options}.items():
            setattr(made, option, value)
        made.connect(address)
        yield made


class Endpoints:
    """Free ports for a service, and ways to ask it things."""

    def __init__(self, folder, **settings):
        pulses, results, self.http_port = free_ports(3)
        self.folder, self.token = folder / "out", None
        self.pulses, self.results = f"tcp://127.0.0.1:{pulses}", f"tcp://127.0.0.1:{results}"
        settings |= {"network__pulses": self.pulses, "network__results": self.results}
        settings |= {"network__http_port": self.http_port, "output__folder": self.folder}
        self.environment = os.environ | {f"STREAM_PROC_{key.upper()}": str(value) for key, value in settings.items()}

    def get(self, path):
        """The body, or None if the answer is not 200."""
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        request = urllib.request.Request(f"http://127.0.0.1:{self.http_port}{path}", headers=headers)
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=10) as answer:
                return answer.read().decode()
        except OSError:
            return None

    def status(self):
        return json.loads(wait_for(lambda: self.get("/api/status"), "the status"))

    def metric(self, name, **labels):
        families = text_string_to_metric_families(wait_for(lambda: self.get("/metrics"), "the metrics"))
        samples = (sample for family in families for sample in family.samples if sample.name == f"stream_proc_{name}")
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def streams(self):
        return json.loads((self.folder / "summary.json").read_text())["streams"]

    def wait_for_end(self, stream):
        return wait_for(lambda: next((each for each in self.streams()[stream:][:1] if each["ended"]), None), "the end")

    def wait_for_pulses(self, stream, pulses):
        wait_for(lambda: any(each["pulses_in"] >= pulses for each in self.streams()[stream:][:1]), f"{pulses} pulses")

    def send(self, flight, midway=lambda: None, address=None, **options):
        """Send the flight, do something when half of it has been processed, and return its entry in the summary."""
        stream, half = len(self.streams()), len(flight) // 2
        with Sender(flight.radar, address or self.pulses, **{"live": False} | options) as sender:
            for pulses in flight.batches(0, half):
                sender.send(pulses)
            self.wait_for_pulses(stream, half)
            for pulses in flight.batches(half, half + 1000):  # these are in flight
                sender.send(pulses)
            midway()
            for pulses in flight.batches(half + 1000):
                sender.send(pulses)
            sender.close(PATIENCE_S)
        return self.wait_for_end(stream)

    def assert_undisturbed(self, flight, record):
        assert logged(self.folder / "detections.jsonl", record["stream"]) == flight.detections
        assert logged(self.folder / "tracks.jsonl", record["stream"]) == flight.tracks
        assert maps_of(self.folder, record["stream"]) == maps_of(flight.folder)
        counts = [record[key] for key in ("pulses_in", "pulses_lost", "detections", "track_updates")]
        assert counts == [len(flight), 0, len(flight.detections), len(flight.tracks)]

    @contextlib.contextmanager
    def subscription(self, *topics, **options):
        """Yields a function that gives the messages up to the end of a stream."""
        with Subscriber(self.results, [*topics, "status"], **options) as subscriber:
            assert subscriber.receive(PATIENCE_S)

            def until_end_of(stream):
                heard = []
                for topic, message in iter(lambda: subscriber.receive(PATIENCE_S), None):
                    heard.append((topic, message))
                    if topic == "status" and (message["stream"], message["state"]) == (stream, "ended"):
                        return heard
                raise AssertionError("the stream's end was not published")

            yield until_end_of


class Service(Endpoints):
    """`stream-proc run`, or another command that starts the stages."""

    def __init__(self, folder, command=("run",), **settings):
        super().__init__(folder, **settings)
        self.log = folder / "log"
        self._command = [*COMMAND, *command]

    def __enter__(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(self._command, env=self.environment, stdout=log, stderr=log)
        try:
            self.wait_until_ready()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        print(self.log.read_text())

    def wait_until_ready(self):
        wait_for(lambda: self.process.poll() is not None or self.get("/readyz"), "readiness")
        assert self.process.poll() is None, self.log.read_text()

    def stage(self, name):
        return stages_of(self.process)[name]

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE_S)


class Cable:
    """A TCP relay that can be cut, losing whatever is in it."""

    def __init__(self, address):
        self._target = ("127.0.0.1", int(address.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.carried, self.swallowed_bytes = bytearray(), 0
        self._whole, self._ends = True, []
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._hang_up([self._listener, *self._ends])

    def cut(self):
        self._whole = False

    def mend(self):
        ends, self._ends = self._ends, []
        self._hang_up(ends)
        self._whole = True

    def _hang_up(self, ends):
        for end in ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.create_connection(self._target)
                self._ends += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, target):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if self._whole:
                    self.carried += data
                    target.sendall(data)
                else:
                    self.swallowed_bytes += len(data)
        self._hang_up([source, target])
