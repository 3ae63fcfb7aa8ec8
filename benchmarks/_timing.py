"""Timing that the scripts share."""

import time


def best(work, *arguments, runs=3):
    """The least CPU time that ``work`` takes, and what it returns."""
    seconds = []
    for _ in range(runs):
        start = time.process_time()
        result = work(*arguments)
        seconds.append(time.process_time() - start)
    return min(seconds), result
