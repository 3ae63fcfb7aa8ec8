"""A circuit's shots as runs of it, in sizes that a machine takes and that few jobs can hold.

The circuits of one job must have equal shots, on IBM and in Braket's program sets. Ours have shots
in proportion to their weights. So to share a job, each is repeated in runs of a common size.
"""

import heapq
import math
from collections import Counter
from collections.abc import Sequence

from .service import Limits

#: The shots of each run of one circuit. None stands for an exact value.
Runs = list[int | None]
# Shots are left as they were shared if they take no more jobs than this.
_FEW_JOBS = 3
# Each circuit keeps at least this share of its shots, so no standard error grows by over 2.6%.
_KEPT = 0.95


def pieces(shots: int | None, limits: Limits) -> Runs:
    """``shots`` as runs that a machine takes. There are more in all only to reach its least."""
    if shots is None:
        return [None]
    count = -(-shots // (limits.most_shots or shots))
    size, larger = divmod(shots, count)
    return [max(size + (number < larger), limits.least_shots) for number in range(count)]


def in_few_jobs(plain: list[Runs], limits: Limits) -> list[Runs]:
    """The same shots in all, in runs of two neighbouring sizes if that takes fewer jobs.

    >>> runs = in_few_jobs([[400], [300], [200], [101]], Limits(batch=100))
    >>> [len(each) for each in runs], runs[0]
    ([4, 3, 2, 1], [101, 100, 100, 100])
    """
    if limits.batch == 1 or (jobs := _jobs(plain, limits)) <= _FEW_JOBS:
        return plain
    wanted = [sum(filter(None, runs)) for runs in plain]
    total = sum(wanted)
    count = max(len(wanted), -(-total // (limits.most_shots or total)))
    while (size := total // count) >= limits.least_shots:
        repeats = [math.ceil(_KEPT * shots / size) for shots in wanted]
        if sum(repeats) <= count:
            even = _dealt(wanted, repeats, count)
            return even if _jobs(even, limits) < jobs else plain
        count += 1 + count // 50
    return plain


def _dealt(wanted: Sequence[int], repeats: list[int], count: int) -> list[Runs]:
    """``count`` runs. Those beyond ``repeats`` go where the most shots are missing."""
    size, larger = divmod(sum(wanted), count)
    surplus = [(size * repeats[n] - shots, n) for n, shots in enumerate(wanted)]
    heapq.heapify(surplus)
    for _ in range(count - sum(repeats)):
        least, n = surplus[0]
        heapq.heapreplace(surplus, (least + size, n))
        repeats[n] += 1
    sizes = (size + (number < larger) for number in range(count))
    return [[next(sizes) for _ in range(times)] for times in repeats]


def _jobs(runs: Sequence[Runs], limits: Limits) -> int:
    sizes = Counter(size for each in runs for size in each)
    return sum(-(-count // limits.batch_at(size)) for size, count in sizes.items())
