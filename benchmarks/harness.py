"""What every suite shares: timing, resumable cases and the result tables."""

from __future__ import annotations

import csv
import io
import json
import math
import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

HERE = Path(__file__).parent
T = TypeVar("T")


class Bench:
    """One run of one suite.

    A full run writes to ``results/``, which the book reads. A quick run (``bench.quick``: a few
    small cases, seconds in all) writes to ``quick/``, so it never replaces a full table.
    """

    def __init__(self, suite: str, quick: bool = False, root: Path = HERE) -> None:
        self.suite = suite
        self.quick = quick
        self._output = root / ("quick" if quick else "results")
        self._journal = root / ".resume" / f"{suite}{'-quick' * quick}.jsonl"
        self._done: dict[str, Any] = {}
        if self._journal.exists():
            for line in self._journal.read_text().splitlines():
                try:
                    key, value = json.loads(line)
                except ValueError:  # a line that an interruption cut short
                    continue
                self._done[key] = value

    def cases(self, label: str, keys: Iterable[T], measure: Callable[[T], Any]) -> list[Any]:
        """Return ``measure(key)`` for each key, with a progress bar.

        Each value must fit JSON. It is saved at once, under `label` and ``str(key)``, so a run
        that was interrupted goes on where it stopped.
        """
        self._journal.parent.mkdir(exist_ok=True)
        values = []
        for key in tqdm(list(keys), desc=f"{self.suite}: {label}", leave=False):
            name = f"{label}/{key}"
            if name not in self._done:
                line = json.dumps([name, measure(key)], default=lambda value: value.tolist())
                with self._journal.open("a") as journal:
                    journal.write(f"\n{line}\n")
                self._done[name] = json.loads(line)[1]
            values.append(self._done[name])
        return values

    def table(
        self,
        name: str,
        rows: Sequence[Mapping[str, Any]],
        *,
        note: str = "",
        peers: Sequence[str] = (),
    ) -> None:
        """Write ``NAME.md``: the rows, then `note` (the method), the hardware and the versions.

        Floats get three significant digits; pass a string for any other format. `peers` names
        further packages whose versions matter.
        """
        columns = list(dict.fromkeys(column for row in rows for column in row))
        lines = [columns, [":--"] + ["--:"] * (len(columns) - 1)]
        lines += [[_cell(row.get(column)) for column in columns] for row in rows]
        text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        text = re.sub(r"(?<=\de)-", "\N{MINUS SIGN}", text)  # a line may break at a hyphen
        caption = f"{note} From `python -m benchmarks {self.suite}`; {_setting(peers)}.".strip()
        self._write(f"{name}.md", f"{text}\n```{{container}} table-note\n{caption}\n```\n")
        print(f"\n{name}\n{text}{caption}")

    def data(self, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
        """Write ``NAME.csv``, for a chapter to plot."""
        text = io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({k: f"{v:.4g}" if isinstance(v, float) else v for k, v in row.items()})
        self._write(f"{name}.csv", text.getvalue())

    def forget(self) -> None:
        """Drop the saved cases, so that the next run measures afresh."""
        self._journal.unlink(missing_ok=True)
        self._done.clear()

    def _write(self, name: str, text: str) -> None:
        self._output.mkdir(exist_ok=True)
        partial = self._output / f".{name}.partial"
        partial.write_text(text, encoding="utf-8")
        os.replace(partial, self._output / name)


def timed(call: Callable[[], T], repeats: int = 1, budget: float = 1.0) -> tuple[T, float]:
    """The value of `call` and its least CPU time over up to `repeats` runs or `budget` seconds."""
    times: list[float] = []
    while not times or (len(times) < repeats and sum(times) < budget):
        start = time.process_time()
        value = call()
        times.append(time.process_time() - start)
    return value, min(times)


def geometric_mean(values: Iterable[float]) -> float:
    """The geometric mean of positive numbers."""
    logs = [math.log(value) for value in values]
    return math.exp(sum(logs) / len(logs))


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"
    return str(value)


def _setting(peers: Sequence[str]) -> str:
    processor = platform.processor() or platform.machine()
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists():
        names = [line for line in cpuinfo.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(":")[2].strip() if names else processor
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", *peers))
    return f"one thread of {processor}, Python {platform.python_version()}, {packages}"
