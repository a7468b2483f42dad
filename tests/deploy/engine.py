"""Container engines of the tests' own, each with its own data, socket and network, mount and process namespaces.

Nothing is routed out of the network namespace, so the host's ports and firewall are untouched. When the engine's first
process dies, the kernel ends its containers and drops their mounts.
"""

import os
import shutil
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from tests.support import wait_for

PROJECT = Path(__file__).parents[2]
SOCKET = "unix:///run/engine.sock"
BRIDGE_ADDRESS = "198.51.100.1"

# The folders that engines use whatever their data root. Each gets an empty one.
_PREPARE = """
for folder in /run /dev/shm /etc/docker /opt/containerd /var/lib/containers; do
    mount --mkdir --types tmpfs tmpfs $folder
done
ip link set lo up
exec catatonit -- "$@"
"""

# Podman's default limits are higher than some hosts allow.
_PODMAN_SETTINGS = """
[containers]
default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
[network]
network_backend = "netavark"
network_config_dir = "/run/networks"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
"""


class Engine:
    def __init__(self, folder, pid, environment):
        self.folder, self._pid, self._environment = folder, pid, environment

    def inside(self, *command):
        """The command as it must be run to see the engine's socket, ports and processes."""
        return ["nsenter", f"--target={self._pid}", "--net", "--mount", "--pid", f"--wd={PROJECT}", *map(str, command)]

    def attempt(self, *command, variables=None, **options):
        environment = self._environment | (variables or {})
        return subprocess.run(self.inside(*command), env=environment, capture_output=True, text=True, **options)

    def run(self, *command, **options):
        done = self.attempt(*command, **options)
        assert done.returncode == 0, (done.stdout + done.stderr)[-5000:]
        return done.stdout

    def load(self, source, image):
        """Copies an image from another engine."""
        saving = source.inside("docker", "save", image)
        with subprocess.Popen(saving, env=source._environment, stdout=subprocess.PIPE) as save:
            self.run("docker", "load", stdin=save.stdout)


def docker(folder):
    cgroup = f"stream-proc-{os.getpid()}"
    daemon = ["dockerd", f"--host={SOCKET}", f"--data-root={folder}/data", f"--cgroup-parent={cgroup}"]
    daemon += ["--exec-opt=native.cgroupdriver=cgroupfs", f"--bip={BRIDGE_ADDRESS}/24"]
    return _started(folder, daemon, cgroup)


def podman(folder):
    (folder / "containers.conf").write_text(_PODMAN_SETTINGS)
    daemon = ["podman", f"--root={folder}/data", "system", "service", "--time=0", SOCKET]
    return _started(folder, daemon, "libpod_parent", CONTAINERS_CONF=f"{folder}/containers.conf")


@contextmanager
def _started(folder, daemon, cgroup, **variables):
    """Skips the test, with the reason, if the engine cannot start here."""
    if missing := [tool for tool in (daemon[0], "docker", "docker-compose", "catatonit") if not shutil.which(tool)]:
        pytest.skip(f"not installed: {', '.join(missing)}")
    # No context, proxy or Compose file of the user's may lead the clients elsewhere.
    environment = {"PATH": os.environ["PATH"], "HOME": str(folder), "DOCKER_HOST": SOCKET, **variables}
    command = ["setpriv", "--pdeathsig=KILL", "unshare", "--net", "--pid", "--mount-proc", "--kill-child"]
    command += ["sh", "-e", "-c", _PREPARE, "sh", *daemon]
    log = folder / "engine.log"
    with log.open("w") as output:
        process = psutil.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

    def answering():
        if process.poll() is not None:
            pytest.skip(f"{daemon[0]} cannot start here: {log.read_text()[-500:]}")
        for first in process.children():
            engine = Engine(folder, first.pid, environment)
            return engine.attempt("docker", "version").returncode == 0 and engine

    try:
        yield wait_for(answering, f"{daemon[0]} to answer", every_s=0.2)
    finally:
        with suppress(psutil.NoSuchProcess):
            for first in process.children():
                first.kill()
        process.wait()
        shutil.rmtree(folder / "data", ignore_errors=True)
        _remove_empty_cgroups(cgroup)


def _remove_empty_cgroups(name):
    for folder, _, _ in os.walk("/sys/fs/cgroup", topdown=False):
        if name in Path(folder).parts:
            with suppress(OSError):  # it has processes, so it is another engine's
                Path(folder).rmdir()
