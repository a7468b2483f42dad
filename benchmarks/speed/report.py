"""Markdown for the results, and for what they were measured on."""

import os
import platform
import textwrap
from dataclasses import dataclass
from datetime import date
from importlib.metadata import version
from pathlib import Path

import psutil

NOTHING = "-"
_PACKAGES = ("stream-proc", "numpy", "scipy", "numba", "pyzmq")


@dataclass(frozen=True)
class Table:
    title: str
    method: str
    columns: list[str]
    rows: list[list[str]]

    def __str__(self) -> str:
        lines = [f"| {' | '.join(row)} |" for row in (self.columns, ["---"] * len(self.columns), *self.rows)]
        return "\n".join([f"### {self.title}", "", textwrap.fill(self.method, 120, break_on_hyphens=False), "", *lines])


def machine() -> str:
    versions = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    return (
        f"Measured on {date.today()}: {_processor()}, {os.cpu_count()} logical cores, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB, {platform.system()} {platform.machine()}, "
        f"load average {psutil.getloadavg()[0]:.1f} at the start.\nPython {platform.python_version()}, {versions}."
    )


def _processor() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or "an unnamed processor")
