"""Run the benchmark suites and write the tables that the book shows."""

from __future__ import annotations

import argparse
import importlib
import os
import pkgutil
import sys

from benchmarks import suites
from benchmarks.harness import Bench

_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")


def main() -> int:
    """Parse the command line and run the chosen suites."""
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    names = [name for name in names if not name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--quick", action="store_true", help="small cases, to benchmarks/quick/")
    parser.add_argument("--fresh", action="store_true", help="do not resume an interrupted run")
    parser.add_argument("--keep", action="store_true", help="keep the cases for the next run")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(names):
        parser.error(f"unknown suite {min(unknown)!r}; choose from {', '.join(names)}")

    # Before NumPy loads, so that dcalib and every peer get one thread.
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in _THREAD_VARIABLES})
    benches = [Bench(name, options.quick) for name in options.suites or names]
    finished = []
    for bench in benches:
        if options.fresh:
            bench.forget()
    for bench in benches:
        try:
            importlib.import_module(f"benchmarks.suites.{bench.suite}").run(bench)
        except FileNotFoundError as error:
            print(f"{bench.suite} is incomplete: {error}", file=sys.stderr)
        except KeyboardInterrupt:
            print("\nInterrupted; the same command resumes from here.", file=sys.stderr)
            return 130
        else:
            finished.append(bench)
    for bench in finished:
        if not options.keep:
            bench.forget()
    return 0 if len(finished) == len(benches) else 1


if __name__ == "__main__":
    sys.exit(main())
