"""What an engine would fetch, made from Debian's and PyPI's packages, since the tests' engines reach no network."""

import re
import shutil
import subprocess
import sys

import yaml

from tests.deploy.engine import BRIDGE_ADDRESS, PROJECT

_MIRROR_PORT = 8000
_MIRROR = f"http://{BRIDGE_ADDRESS}:{_MIRROR_PORT}"
_LEFT_OUT_OF_SLIM = ("doc", "info", "locale", "man")
_BASE_FILES = {
    "/etc/apt/sources.list": f"deb [trusted=yes] {_MIRROR}/debs ./",
    "/etc/apt/apt.conf.d/no-cache": 'APT::Keep-Downloaded-Packages "false"; Dir::Cache {pkgcache ""; srcpkgcache "";};',
    "/etc/pip.conf": f"[global]\nno-index = true\nfind-links = {_MIRROR}/wheels/\ntrusted-host = {BRIDGE_ADDRESS}",
}

_PROMETHEUS = """
FROM {base}
RUN apt-get update && apt-get install --yes --no-install-recommends wget && install -d -o nobody /prometheus
COPY prometheus /usr/bin/
USER nobody
ENTRYPOINT ["prometheus"]
"""


def provide(engine):
    """Gives the engine the Dockerfile's base and a Prometheus under their usual names, and serves it the packages."""
    dockerfile = (PROJECT / "Dockerfile").read_text()
    base, release = re.search(r"FROM (debian:(\w+)-slim)", dockerfile).groups()
    packages = " ".join(["wget", *re.findall(r"--no-install-recommends ([^\\]+)", dockerfile)])
    mirror = engine.folder / "mirror"
    if not mirror.exists():
        _fetch(mirror, release, packages)
    server = f"{sys.executable} -m http.server --bind {BRIDGE_ADDRESS} --directory {mirror} {_MIRROR_PORT}"
    engine.run("sh", "-c", f"{server} >/dev/null 2>&1 &")  # it ends with the engine
    engine.run("docker", "import", mirror / "base.tar", base)

    (context := engine.folder / "prometheus").mkdir(exist_ok=True)
    shutil.copy(shutil.which("prometheus"), context)
    (context / "Dockerfile").write_text(_PROMETHEUS.format(base=base))
    name = yaml.safe_load((PROJECT / "docker-compose.yml").read_text())["services"]["prometheus"]["image"]
    engine.run("docker", "build", "--tag", name, context)


def _fetch(mirror, release, packages):
    """A minimal Debian whose apt and pip use the mirror, and in the mirror all that the builds install."""
    (mirror / "debs").mkdir(parents=True)
    hooks = [
        f'chroot "$1" apt-get install --download-only --yes --no-install-recommends {packages}',
        f'mv "$1"/var/cache/apt/archives/*.deb {mirror}/debs && rm "$1"/var/cache/apt/*.bin',
        *(f"echo '{text}' > \"$1\"{path}" for path, text in _BASE_FILES.items()),
    ]
    command = ["unshare", "--mount", "mmdebstrap", "--mode=root", "--variant=minbase"]
    # Like the official image, it has no Perl library, no manuals and an empty /dev.
    command += ["--hook-dir=/usr/share/mmdebstrap/hooks/merged-usr", "--skip=output/dev"]
    command += [f"--dpkgopt=path-exclude=/usr/share/{folder}/*" for folder in _LEFT_OUT_OF_SLIM]
    command += [f"--customize-hook={hook}" for hook in hooks]
    subprocess.run([*command, release, mirror / "base.tar"], check=True)
    subprocess.run("apt-ftparchive packages . > Packages", shell=True, cwd=mirror / "debs", check=True)

    command = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--only-binary=:all:"]
    command += ["--python-version=3.11", f"--requirement={PROJECT}/deploy/constraints.txt"]
    subprocess.run([*command, f"--dest={mirror}/wheels"], check=True)
