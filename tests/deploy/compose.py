"""A Compose project on an engine, seen as its user sees it: by its commands, its published ports and its results."""

import json
import time
from functools import cached_property, partial
from pathlib import Path
from urllib.parse import urlencode

from tests import support

STAGES = ("compress", "walk", "dbs", "mti", "locate", "sink")
COMPARED_S = 20  # of each stream: long enough for each lane to have more than one partition

wait_for = partial(support.wait_for, timeout_s=300, every_s=0.5)  # most checks start a process


class Compose:
    def __init__(self, engine, *files, name="radar", **variables):
        self.engine, self.name, self.token = engine, name, None
        self._variables = variables | {"COMPOSE_PROJECT_NAME": name, "COMPOSE_FILE": ":".join(map(str, files))}

    def __call__(self, *arguments):
        return self.engine.run("docker-compose", *arguments, variables=self._variables)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        print(self("logs", "--no-color", "--tail=20"))  # pytest shows this when a test has failed
        self("down")

    def up(self, *arguments):
        self("up", "--detach", *arguments)
        wait_for(lambda: self.get(8080, "/readyz")[0] == 200, "/readyz", timeout_s=600)

    def container(self, service):
        """What the engine says of a service's container."""
        labels = {"project": self.name, "service": service}
        filters = [f"--filter=label=com.docker.compose.{label}={value}" for label, value in labels.items()]
        (identity,) = self.engine.run("docker", "ps", "--all", "--quiet", *filters).split()
        return json.loads(self.engine.run("docker", "inspect", identity))[0]

    def execute(self, service, *command):
        return self.engine.attempt("docker", "exec", self.container(service)["Id"], *command)

    def mounted(self, service, target):
        """Where on the host a container's volume lies."""
        return next(Path(each["Source"]) for each in self.container(service)["Mounts"] if each["Destination"] == target)

    def is_healthy(self, service):
        """Runs the health check now, rather than wait for the engine to."""
        return self.execute(service, *self.container(service)["Config"]["Healthcheck"]["Test"][1:]).returncode == 0

    def crash(self, service):
        """Kills a container behind the engine's back, and waits for its restart policy."""
        pid = self.container(service)["State"]["Pid"]
        self.engine.run("sh", "-c", f"kill -KILL {pid}")
        wait_for(lambda: self.container(service)["State"]["Pid"] not in (0, pid), f"{service} to be restarted")

    def get(self, port, path, token=None):
        """The status and body of a request to a published port; status 0 if nothing answers."""
        curl = ["curl", "--max-time", "10", "--write-out", "%{http_code}"]
        curl += ["--header", f"Authorization: Bearer {token}"] if token else []
        answer = self.engine.attempt(*curl, f"http://127.0.0.1:{port}{path}").stdout
        return int(answer[-3:]), answer[:-3]

    def status(self):
        code, body = self.get(8080, "/api/status", self.token)
        assert code == 200, body
        return json.loads(body)

    def query(self, expression, at=None):
        """The values that Prometheus gives, by default now."""
        code, body = self.get(9090, "/api/v1/query?" + urlencode({"query": expression, "time": at or time.time()}))
        assert code in (0, 200, 503), body  # the other two are while it starts
        return [float(series["value"][1]) for series in json.loads(body)["data"]["result"]] if code == 200 else []

    @cached_property
    def output(self):
        return self.mounted("sink", "/data")

    def streams(self):
        return json.loads((self.output / "summary.json").read_text())["streams"]

    def stored(self, name, stream):
        """The whole lines of a log, without their stream's number."""
        lines = (self.output / f"{name}.jsonl").read_text().split("\n")[:-1]
        return [record for record in map(json.loads, lines) if record.pop("stream") == stream]

    def reach(self, stream, time_s):
        def arrived():
            return any(detection["time_s"] > time_s for detection in self.stored("detections", stream))

        wait_for(arrived, f"detections after {time_s} s of stream {stream}")

    def results(self, stream, until_s=COMPARED_S):
        """Ends the stream once it is long enough, and gives what can be compared of it."""
        self.reach(stream, until_s + 2)
        self("stop", "--timeout=120", "simulator")
        assert self.container("simulator")["State"]["ExitCode"] == 0
        assert self.status()["pulses_lost"] == 0
        return before({name: self.stored(name, stream) for name in ("detections", "tracks")}, until_s)


def before(results, time_s):
    return {name: [record for record in records if record["time_s"] < time_s] for name, records in results.items()}
