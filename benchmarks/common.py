"""Timing, memory and table helpers for the benchmarks."""

import argparse
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from beret_sklearn import BERETSelector

RESULTS = Path(__file__).parent / "results"


def parser(description: str | None, parts: Iterable[str] = ()) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--quick", action="store_true", help="a small run, to try it out")
    if parts := list(parts):
        arguments.add_argument("--only", nargs="+", choices=parts, default=parts)
    return arguments


def best_times(*calls: Callable[[], object], repeats: int = 3) -> list[float]:
    """Each call's shortest time. They take turns, so a busy moment hits them alike."""
    times = np.empty((repeats, len(calls)))
    for repeat in range(repeats):
        for index, call in enumerate(calls):
            start = time.perf_counter()
            call()
            times[repeat, index] = time.perf_counter() - start
    return times.min(axis=0).tolist()


def peak_megabytes(call: Callable[[], object]) -> float:
    """The most that NumPy, Numba and Python hold at once, beyond what they held before."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, row by row as they arrive."""
    print(f"\n{title}\n")
    print("| " + " | ".join(map(str, header)) + " |")
    print("|" + " --- |" * len(header))
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def screen(X: object, y: object, *, strata=None, covariates=None, **params: object) -> object:
    """What is timed: unlike ``beret_scores``, the selector also finds coefficients and shapes."""
    return BERETSelector(**params).fit(X, y, strata=strata, covariates=covariates)
