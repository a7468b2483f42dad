"""Print the tables of docs/performance.md and some more, as Markdown. Run it on an idle machine.

    python -m benchmarks.speed [--quick] [PART ...]

Recordings (4 GB) and the peers' environment are kept in stream-proc-benchmarks, in the temporary folder.
"""

import argparse
import os
import sys
import time
from importlib import import_module

from benchmarks.speed.effort import FULL, QUICK
from benchmarks.speed.report import machine

PARTS = ("stages", "calls", "start", "lanes", "live", "scaling", "simulator", "vectors", "peers")


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.speed", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--quick", action="store_true", help="short runs, only to check that the scripts work")
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")

    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in the service; it must be set before NumPy loads
    print(machine() + (" These are quick runs: do not quote them." if options.quick else ""), flush=True)
    for part in options.parts or PARTS:
        started_s = time.monotonic()
        for table in import_module(f"benchmarks.speed.{part}").measure(QUICK if options.quick else FULL):
            print(f"\n{table}", flush=True)
        print(f"({part} took {time.monotonic() - started_s:.0f} s)", file=sys.stderr)


main()
