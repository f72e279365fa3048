"""Time and peak memory of `python -m simstudy.fit` as the rows grow, bootstrap included."""

import argparse
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd

from simstudy.logistic.designs import DesignIII

METHODS = {"hd": ["--method", "hd"], "fmr": ["--method", "fmr", "--learner", "gbm"]}
START_UP_ROWS = 300
CHUNK_ROWS = 2000
MAXRSS_PER_MB = 1e6 if sys.platform == "darwin" else 1e6 / 1024


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float
    estimate: float


def write_sample(path: Path, n: int, p: int) -> None:
    """In chunks, because a child's peak memory is never reported below its parent's."""
    design, rng = DesignIII(p=p), np.random.default_rng(n)
    with path.open("w") as file:
        for start in range(0, n, CHUNK_ROWS):
            data = design.draw(min(CHUNK_ROWS, n - start), rng)
            frame = pd.DataFrame(data.X).add_prefix("x").assign(y=data.y, a=data.exposure)
            frame.to_csv(file, header=start == 0, index=False, float_format="%.6g")


def measure(path: Path, method: str) -> Cost:
    command = [sys.executable, "-m", "simstudy.fit", str(path), "--outcome", "y", "--exposure", "a"]
    command += [*METHODS[method], "--interval", "resolved", "--json", "--quiet"]
    output = path.with_suffix(".json")
    started = perf_counter()
    with output.open("w") as file, subprocess.Popen(command, stdout=file) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = perf_counter() - started
    if status:
        sys.exit(f"The {method} fit of {path.name} failed.")
    estimate = json.loads(output.read_text())["estimate"]
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / MAXRSS_PER_MB, estimate)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--p", type=int, default=200)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    arguments = parser.parse_args()

    print(f"p = {arguments.p}, true effect {DesignIII().truth}, CSV input, re-solved bootstrap.")
    print(f"The last two columns are net of the {START_UP_ROWS}-row run: constant means linear.\n")
    print("| Method | n | Estimate | s | CPU s | Peak MB | ms a row | kB a row |")
    print("| --- |" + " ---: |" * 7)
    with TemporaryDirectory() as folder:
        paths = {n: Path(folder, f"n{n}.csv") for n in (START_UP_ROWS, *arguments.n)}
        for n, path in paths.items():
            write_sample(path, n, arguments.p)
        measure(paths[START_UP_ROWS], "hd")  # Compiles the solver.
        for method in arguments.methods:
            costs: dict[int, Cost] = {}
            for n, path in paths.items():
                cost = costs[n] = measure(path, method)
                print(_row(method, n, cost, costs[START_UP_ROWS]), flush=True)


def _row(method: str, n: int, cost: Cost, start_up: Cost) -> str:
    cells = [method, f"{n:,}", f"{cost.estimate:.3f}", f"{cost.seconds:.1f}"]
    cells += [f"{cost.cpu_seconds:.1f}", f"{cost.megabytes:,.0f}"]
    for extra in (cost.seconds - start_up.seconds, cost.megabytes - start_up.megabytes):
        cells.append(f"{1000 * extra / (n - START_UP_ROWS):.2f}" if n > START_UP_ROWS else "")
    return "| " + " | ".join(cells) + " |"


if __name__ == "__main__":
    main()
