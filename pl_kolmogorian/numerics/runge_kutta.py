"""Adaptive Runge–Kutta steps of order 8, and their interpolant. Importing this loads Numba.

The numbers are those of DOP853, from Hairer, Nørsett and Wanner, as SciPy lists them. They are
written out because importing ``scipy.integrate`` takes a hundred times as long as a solve.

A kernel that takes another as an argument cannot be kept on disk. So the solver computes no
derivative: it asks for one, and the loop around it, compiled or not, answers::

    while (request := advance(solver)) != PAUSE:
        if request == SIZES:
            ...  # From solver.state, fill solver.sizes.
        else:
            ...  # From solver.point and solver.marks[NOW], fill solver.derivatives[request].
"""

import math
from typing import NamedTuple

import numpy as np

from .compiled import in_place

#: The stage that is the derivative at the step's end, and the count with the interpolant's three.
LAST, STAGES = 12, 16
#: Coefficients of the interpolant on one step.
ORDER = 8
#: The requests that are not a stage's number.
SIZES, PAUSE, _FIRST = -1, -2, -3
#: Places in ``marks``: the time reached, that of ``point``, lengths of steps, and limits.
TIME, NOW, _WISH, STEP, _TOLERANCE, _LARGEST = range(6)
#: Places in ``counts``: steps since the last pause, stops reached, and whether it blew up.
TAKEN, REACHED, LOST, _REQUEST, _REFUSED = range(5)
# A solution has blown up once it is this many times as large as its start, or as 1.
_GROWTH = 1e100


def _table(*rows: list[float]) -> np.ndarray:
    return np.array([row + [0.0] * (STAGES - len(row)) for row in rows])


# fmt: off
#: The share of the step at which each stage lies.
SHARES = _table(
    [0, 0.05260015195876773, 0.0789002279381516, 0.1183503419072274, 0.2816496580927726,
     0.3333333333333333, 0.25, 0.3076923076923077, 0.6512820512820513, 0.6, 0.8571428571428571, 1.0,
     1.0, 0.1, 0.2, 0.7777777777777778],
)[0]
#: What each stage takes of the derivatives before it.
MIXES = _table(
    [],
    [0.05260015195876773],
    [0.0197250569845379, 0.0591751709536137],
    [0.02958758547680685, 0, 0.08876275643042054],
    [0.2413651341592667, 0, -0.8845494793282861, 0.924834003261792],
    [0.037037037037037035, 0, 0, 0.17082860872947386, 0.12546768756682242],
    [0.037109375, 0, 0, 0.17025221101954405, 0.06021653898045596, -0.017578125],
    [0.03709200011850479, 0, 0, 0.17038392571223998, 0.10726203044637328, -0.015319437748624402,
     0.008273789163814023],
    [0.6241109587160757, 0, 0, -3.3608926294469414, -0.868219346841726, 27.59209969944671,
     20.154067550477894, -43.48988418106996],
    [0.47766253643826434, 0, 0, -2.4881146199716677, -0.590290826836843, 21.230051448181193,
     15.279233632882423, -33.28821096898486, -0.020331201708508627],
    [-0.9371424300859873, 0, 0, 5.186372428844064, 1.0914373489967295, -8.149787010746927,
     -18.52006565999696, 22.739487099350505, 2.4936055526796523, -3.0467644718982196],
    [2.273310147516538, 0, 0, -10.53449546673725, -2.0008720582248625, -17.9589318631188,
     27.94888452941996, -2.8589982771350235, -8.87285693353063, 12.360567175794303,
     0.6433927460157636],
    [0.054293734116568765, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585,
     0.3111643669578199, -0.1521609496625161, 0.20136540080403034, 0.04471061572777259],
    [0.056167502283047954, 0, 0, 0, 0, 0, 0.25350021021662483, -0.2462390374708025,
     -0.12419142326381637, 0.15329179827876568, 0.00820105229563469, 0.007567897660545699,
     -0.008298],
    [0.03183464816350214, 0, 0, 0, 0, 0.028300909672366776, 0.053541988307438566,
     -0.05492374857139099, 0, 0, -0.00010834732869724932, 0.0003825710908356584,
     -0.00034046500868740456, 0.1413124436746325],
    [-0.42889630158379194, 0, 0, 0, 0, -4.697621415361164, 7.683421196062599, 4.06898981839711,
     0.3567271874552811, 0, 0, 0, -0.0013990241651590145, 2.9475147891527724, -9.15095847217987],
)
#: The error estimates of orders 5 and 3.
ERRORS = _table(
    [0.01312004499419488, 0, 0, 0, 0, -1.2251564463762044, -0.4957589496572502, 1.6643771824549864,
     -0.35032884874997366, 0.3341791187130175, 0.08192320648511571, -0.022355307863886294],
    [-0.18980075407240762, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585,
     -0.4226823213237919, -0.1521609496625161, 0.20136540080403034, 0.02265179219836082],
)
#: The interpolant's last four coefficients.
BENDS = _table(
    [-8.428938276109013, 0, 0, 0, 0, 0.5667149535193777, -3.0689499459498917, 2.38466765651207,
     2.117034582445028, -0.871391583777973, 2.2404374302607883, 0.6315787787694688,
     -0.08899033645133331, 18.148505520854727, -9.194632392478356, -4.436036387594894],
    [10.427508642579134, 0, 0, 0, 0, 242.28349177525817, 165.20045171727028, -374.5467547226902,
     -22.113666853125306, 7.733432668472264, -30.674084731089398, -9.332130526430229,
     15.697238121770845, -31.139403219565178, -9.35292435884448, 35.81684148639408],
    [19.985053242002433, 0, 0, 0, 0, -387.0373087493518, -189.17813819516758, 527.8081592054236,
     -11.57390253995963, 6.8812326946963, -1.0006050966910838, 0.7777137798053443,
     -2.778205752353508, -60.19669523126412, 84.32040550667716, 11.99229113618279],
    [-25.69393346270375, 0, 0, 0, 0, -154.18974869023643, -231.5293791760455, 357.6391179106141,
     93.40532418362432, -37.45832313645163, 104.0996495089623, 29.8402934266605, -43.53345659001114,
     96.32455395918828, -39.17726167561544, -149.72683625798564],
)
# fmt: on


class Solver(NamedTuple):
    """Every array that ``advance`` works in.

    Attributes:
        sizes: what each entry's error is relative to, beside the entry itself.
        stops: times that no step passes, in the order met. The last is the end.
        times, pieces: the edges and interpolants of the steps since the last pause. It pauses when
            ``times`` is full, and makes no interpolant if ``pieces`` is empty.
    """

    state: np.ndarray
    point: np.ndarray
    sizes: np.ndarray
    derivatives: np.ndarray
    marks: np.ndarray
    counts: np.ndarray
    stops: np.ndarray
    times: np.ndarray
    pieces: np.ndarray

    @classmethod
    def of(
        cls,
        start: np.ndarray,
        time: float,
        stops: np.ndarray,
        tolerance: float,
        room: int,
        is_dense: bool,
    ) -> "Solver":
        size, largest = start.size, _GROWTH * min(np.abs(start).max(initial=1.0), 1e207)
        return cls(
            start.astype(float).ravel(),
            np.empty(size),
            np.empty(size),
            np.empty((STAGES, size)),
            np.array([time, time, (stops[-1] - time) / 8, 0.0, tolerance, largest]),
            np.array([0, 0, 0, _FIRST, 0], dtype=np.int64),
            stops,
            np.full(room + 1, float(time)),
            np.empty((room * is_dense, ORDER, size)),
        )


@in_place
def advance(solver: Solver) -> int:
    """Take the answer to the last request, and make the next."""
    state, point, _, derivatives, marks, counts, stops, times, pieces = solver
    answered, step = counts[_REQUEST], marks[STEP]
    stage = answered + 1
    if answered == _FIRST:
        stage = 0
    elif answered == 0:
        stage = SIZES
    elif answered == PAUSE:
        times[0], counts[TAKEN], stage = marks[TIME], 0, 1
    elif answered == SIZES:
        is_over = counts[LOST] or counts[REACHED] == len(stops)
        stage = PAUSE if is_over or counts[TAKEN] == len(times) - 1 else 1
    elif answered == LAST:
        error = _error(solver)
        # Two stops this close stand either side of a jump, which no shorter step would resolve.
        is_last = times[counts[TAKEN] + 1] == stops[counts[REACHED]]
        if is_last and abs(step) < 1e-13 * abs(marks[TIME]) and 1 <= error < np.inf:
            error = 0.0
        factor = 0.9 * error**-0.125
        if error < 1:
            most = 1.0 if counts[_REFUSED] else 10.0
            marks[_WISH], counts[_REFUSED] = step * (factor if factor < most else most), 0
            stage = stage if len(pieces) else STAGES
        else:
            marks[_WISH], counts[_REFUSED], stage = step * (factor if factor > 0.2 else 0.2), 1, 1
            if not abs(marks[_WISH]) > 2e-15 * abs(marks[TIME]) + 1e-300:
                counts[LOST], stage = 1, PAUSE
    if stage == 1:
        # The step is a difference of two times, so that rounding does not add up along the way.
        stop, end = stops[counts[REACHED]], marks[TIME] + marks[_WISH]
        end = stop if abs(marks[_WISH]) >= abs(stop - marks[TIME]) else end
        times[counts[TAKEN] + 1] = end
        marks[STEP] = step = end - marks[TIME]
        if step == 0:
            counts[LOST], stage = 1, PAUSE
    if stage >= 0:
        mixed = LAST if stage == STAGES else stage
        for n in range(len(state)):
            point[n] = 0.0
        for earlier in range(mixed):
            weight = MIXES[mixed, earlier]
            if weight != 0:
                for n in range(len(state)):
                    point[n] += weight * derivatives[earlier, n]
        for n in range(len(state)):
            point[n] = state[n] + step * point[n]
        marks[NOW] = marks[TIME] + SHARES[mixed] * step
        if SHARES[mixed] == 1:
            marks[NOW] = times[counts[TAKEN] + 1]
    if stage == STAGES:
        _accept(solver)
        stage = SIZES
    counts[_REQUEST] = stage
    return stage


@in_place
def _error(solver: Solver) -> float:
    """That of the step to ``point``, as a share of what is allowed."""
    state, point, sizes, derivatives, marks = solver[:5]
    fifth = third = 0.0
    for n in range(len(state)):
        high = low = 0.0
        for stage in range(LAST + 1):
            high += ERRORS[0, stage] * derivatives[stage, n]
            low += ERRORS[1, stage] * derivatives[stage, n]
        old, new = abs(state[n]), abs(point[n])
        scale = marks[_TOLERANCE] * (sizes[n] + (old if old > new else new))
        high, low = high / scale, low / scale
        fifth += high * high
        third += low * low
    if fifth == 0:
        return 0.0
    return abs(marks[STEP]) * fifth / math.sqrt((fifth + 0.01 * third) * len(state))


@in_place
def _accept(solver: Solver) -> None:
    state, point, _, derivatives, marks, counts, stops, _, pieces = solver
    step, taken = marks[STEP], counts[TAKEN]
    for n in range(len(state)):
        if len(pieces):
            change = point[n] - state[n]
            pieces[taken, 0, n], pieces[taken, 1, n] = state[n], change
            pieces[taken, 2, n] = step * derivatives[0, n] - change
            pieces[taken, 3, n] = 2 * change - step * (derivatives[0, n] + derivatives[LAST, n])
            for row in range(4):
                total = 0.0
                for stage in range(STAGES):
                    total += BENDS[row, stage] * derivatives[stage, n]
                pieces[taken, 4 + row, n] = step * total
        state[n], derivatives[0, n] = point[n], derivatives[LAST, n]
        if not abs(state[n]) < marks[_LARGEST]:
            counts[LOST] = 1
    marks[TIME], counts[TAKEN] = marks[NOW], taken + 1
    if marks[TIME] == stops[counts[REACHED]]:
        counts[REACHED] += 1


@in_place
def interpolate(times: np.ndarray, pieces: np.ndarray, time: float, out: np.ndarray) -> None:
    """``c₀ + x (c₁ + (1 - x) (c₂ + x (c₃ + ...)))`` on the piece that holds ``time``."""
    low, high, sign = 0, len(pieces), 1.0 if times[1] > times[0] else -1.0
    while high - low > 1:
        middle = (low + high) >> 1
        if sign * (time - times[middle]) >= 0:
            low = middle
        else:
            high = middle
    x = (time - times[low]) / (times[low + 1] - times[low])
    for n in range(len(out)):
        total = 0.0
        for row in range(ORDER - 1, 0, -1):
            total = (total + pieces[low, row, n]) * (x if row & 1 else 1 - x)
        out[n] = total + pieces[low, 0, n]
