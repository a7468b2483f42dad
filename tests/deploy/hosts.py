"""Stand-ins for containers: unprivileged processes in the built image, each host with a network namespace.

The namespaces hang on a bridge that is itself in a namespace, and nothing is routed out of it.
"""

import ctypes
import http.client
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import psutil

SUBNET = "192.0.2"


@dataclass
class Container:
    name: str
    host: str  # containers of one pod share a host
    command: list
    environment: dict
    user: str
    probe: list | None
    mounts: dict = field(default_factory=dict)  # path inside -> path outside
    read_only_mounts: dict = field(default_factory=dict)


class Hosts(ExitStack):
    def __init__(self, image, folder):
        super().__init__()
        self.image, self.folder = image, folder
        self.addresses, self.processes = {}, {}
        self._names = folder / "hosts"
        self._names.write_text("127.0.0.1 localhost\n")
        (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        self._add_namespace("switch")
        self._ip("switch", "link add name lan type bridge", f"address add {SUBNET}.1/24 dev lan", "link set lan up")
        self._visitor = self.enter_context(ThreadPoolExecutor(1, initializer=self._enter_switch))

    def volume(self, name, owner=None, tmpfs_options=None):
        """A folder to mount. All who ask for one name get the same."""
        path = self.folder / "volumes" / name
        if not path.exists():
            path.mkdir(parents=True)
            if tmpfs_options:
                subprocess.run(["mount", "-t", "tmpfs", "-o", tmpfs_options, "tmpfs", path], check=True)
                self.callback(subprocess.run, ["umount", "--lazy", path])
            if owner:
                os.chown(path, *owner)
        return path

    def join(self, host):
        """Plugs a host in. Its name does not resolve until then."""
        if host in self.addresses:
            return
        self.addresses[host] = address = f"{SUBNET}.{len(self.addresses) + 2}"
        self._add_namespace(host)
        port = self._port(host)
        self._ip("switch", f"link add name {port} type veth peer name eth0 netns {self._namespace(host)}")
        self._ip("switch", f"link set {port} master lan up")
        self._ip(host, f"address add {address}/24 dev eth0", "link set eth0 up")
        with self._names.open("a") as names:
            names.write(f"{address} {host}\n")

    def plug(self, host, connected):
        """Cuts or mends a host's link at the switch. Packets just vanish: neither end is told."""
        self._ip("switch", f"link set {self._port(host)} {'master lan' if connected else 'nomaster'}")

    def start(self, *containers):
        for container in containers:
            self.join(container.host)
            with self._log_path(container.name).open("ab") as log:
                command = self._inside(container, container.command)
                process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
            self.processes[container.name] = process
            self.callback(_kill, process)

    def program(self, name):
        """The process that a container's command became: under the sandbox, and under its init. None at first."""
        inits = psutil.Process(self.processes[name].pid).children()
        return next((program for init in inits for program in init.children()), None)

    def signal(self, name, number):
        """Signals a container's program and gives its exit status."""
        self.program(name).send_signal(number)
        return self.processes[name].wait(120)

    def run(self, container, command):
        """Runs another command with a container's network, files and environment."""
        self.join(container.host)
        return subprocess.run(self._inside(container, command), capture_output=True, text=True, timeout=60)

    def log(self, name):
        return self._log_path(name).read_text()

    def get(self, host, port, path, token=None):
        """The status and body of an HTTP request from the switch; status 0 if nothing answers."""

        def request():
            connection = http.client.HTTPConnection(self.addresses[host], port, timeout=10)
            try:
                connection.request("GET", path, headers={"Authorization": f"Bearer {token}"} if token else {})
                response = connection.getresponse()
                return response.status, response.read().decode()
            except OSError:
                return 0, ""
            finally:
                connection.close()

        return self._visitor.submit(request).result()

    def __exit__(self, *details):
        for name in self.processes:  # pytest shows this when a test has failed
            print(f"--- {name}\n{self.log(name)[-2000:]}")
        return super().__exit__(*details)

    def _inside(self, container, command):
        names = {"/etc/hosts": self._names, "/etc/nsswitch.conf": self.folder / "nsswitch.conf"}
        options = []
        for option, mounts in ("--bind", container.mounts), ("--ro-bind", container.read_only_mounts | names):
            for inside, outside in mounts.items():
                _make_mount_point(self.image.path(inside), outside)
                options += [option, outside, inside]
        user, group = container.user.split(":")
        return [
            *("nsenter", f"--net=/run/netns/{self._namespace(container.host)}"),
            *self.image.sandbox(container.environment, *options, read_only=True),
            *("setpriv", "--reuid", user, "--regid", group, "--clear-groups", "--no-new-privs"),
            *("--inh-caps=-all", "--bounding-set=-all", *command),
        ]

    def _log_path(self, name):
        return self.folder / f"{name}.log"

    def _namespace(self, host):
        return f"stream-proc-{os.getpid()}-{self.folder.name}-{host}"

    def _port(self, host):
        return f"port{list(self.addresses).index(host)}"

    def _add_namespace(self, host):
        subprocess.run(["ip", "netns", "add", self._namespace(host)], check=True)
        self.callback(subprocess.run, ["ip", "netns", "delete", self._namespace(host)])
        self._ip(host, "link set lo up")

    def _ip(self, host, *commands):
        command = ["ip", "-netns", self._namespace(host), "-batch", "-"]
        subprocess.run(command, input="\n".join(commands), text=True, check=True)

    def _enter_switch(self):
        """Moves the calling thread alone."""
        with Path("/run/netns", self._namespace("switch")).open() as namespace:
            assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0


def _make_mount_point(point, source):
    if not point.exists():
        point.parent.mkdir(parents=True, exist_ok=True)
        point.mkdir() if source.is_dir() else point.touch()


def _kill(process):
    process.kill()
    process.wait()
