"""Prints what one core can do, as JSON: its matrix-multiply rate in GFLOP/s, and its read bandwidth in GB/s.

Start one on each core at once, with OPENBLAS_NUM_THREADS=1: `roofs.py CPU`. Each measurement begins on a line of input.
"""

import os
import sys
import time
from collections.abc import Callable

import numpy as np


def best_rate(work: Callable[[], object], amount: float) -> float:
    print(flush=True)
    sys.stdin.readline()
    times = []
    for _ in range(12):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    # The median, because the very best may come from a moment when the other cores had finished.
    return amount / float(np.median(times)) / 1e9


if __name__ == "__main__":
    os.sched_setaffinity(0, {int(sys.argv[1])})
    square, long = np.ones((1000, 1000)), np.ones((2, 2**25))
    rates = [best_rate(lambda: square @ square, 2e9), best_rate(lambda: long[0] @ long[1], long.nbytes)]
    print(rates)
