"""Builds the Dockerfile without Docker: its own steps, run in a freshly bootstrapped Debian."""

import os
import shlex
import shutil
import ssl
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

PROJECT = Path(__file__).parents[2]


@dataclass
class Image:
    root: Path
    environment: dict = field(default_factory=lambda: {"PATH": "/usr/sbin:/usr/bin"})
    user: str = "0:0"
    workdir: str = "/"

    def path(self, inside):
        return self.root / inside.lstrip("/")

    def sandbox(self, environment, *options, read_only):
        """The start of a command that sees only this image's files and its own processes."""
        command = [shutil.which("bwrap"), "--ro-bind" if read_only else "--bind", self.root, "/", "--dev", "/dev"]
        command += ["--proc", "/proc", "--unshare-pid", "--unshare-ipc", "--unshare-uts", "--die-with-parent"]
        command += ["--chdir", self.workdir, "--clearenv", *options]
        for name, value in (self.environment | environment).items():
            command += ["--setenv", name, value]
        return command


def instructions(dockerfile):
    lines = [line for line in dockerfile.read_text().splitlines() if line.strip() and not line.startswith("#")]
    return [line.split(maxsplit=1) for line in "\n".join(lines).replace("\\\n", " ").splitlines()]


def build(folder):
    image, context = Image(folder / "root"), _context(folder / "context")
    for instruction, text in instructions(PROJECT / "Dockerfile"):
        match instruction:
            case "FROM":
                release = text.removeprefix("debian:").removesuffix("-slim")
                _run(["mmdebstrap", "--mode=root", "--variant=minbase", release, image.root])
            case "RUN":
                _run([*_with_network(image), "/bin/sh", "-c", text])
            case "COPY":
                source, target = text.split()
                _copy(context / source, image.path(target))
            case "ENV":
                image.environment |= dict(pair.split("=", 1) for pair in shlex.split(text))
            case "USER":
                image.user = text
            case "WORKDIR":
                image.workdir = text
            case "CMD":
                pass  # every service names its own
            case _:
                raise NotImplementedError(f"teach this builder the Dockerfile's {instruction}")
    return image


def _context(folder):
    """The files that .dockerignore lets through. It must be a list of exceptions to `*`."""
    rules = [line for line in (PROJECT / ".dockerignore").read_text().splitlines() if not line.startswith("#")]
    assert (rules[0], rules[-1]) == ("*", "**/__pycache__")
    for rule in rules[1:-1]:
        source = PROJECT / rule.removeprefix("!")
        _copy(source, folder / (source if source.is_dir() else source.parent).relative_to(PROJECT))
    return folder


def _copy(source, folder):
    folder.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
    else:
        shutil.copy(source, folder)


def _with_network(image):
    """A build step reaches the package indexes as this machine does: by its resolver, proxy and certificates."""
    environment = {name: value for name, value in os.environ.items() if name.lower().endswith("_proxy")}
    options = ["--tmpfs", "/run", "--ro-bind", ssl.get_default_verify_paths().cafile, "/run/ca.pem"]
    for name in ("/etc/resolv.conf", "/etc/hosts"):
        options += ["--ro-bind", name, name]
    return image.sandbox(environment | {"PIP_CERT": "/run/ca.pem"}, *options, read_only=False)


def _run(command):
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode == 0, done.stdout[-3000:]
