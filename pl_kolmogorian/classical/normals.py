"""NumPy's standard normals from an SFC64 stream, bit for bit, with the state kept in registers.

Through a ``Generator``, each one costs a call by pointer, and they are most of a small equation's
work. The method is Marsaglia and Tsang's ziggurat, with 256 layers.
"""

import math

import numpy as np

from ..numerics.compiled import in_place

_LAYERS, _BITS = 256, 52
_Word = np.uint64
_State = tuple[_Word, _Word, _Word, _Word]


def _widths() -> np.ndarray:
    """Each layer's width over ``2**52``: what NumPy returns for the least draw in that layer."""
    bits = np.random.SFC64(0)
    rng, state, widths = np.random.Generator(bits), bits.state, np.empty(_LAYERS)
    for layer in range(_LAYERS):
        # The next word is the sum of the first two of these and the last.
        state["state"]["state"][:] = 1 << 9 | layer, 0, 0, 0
        bits.state = state
        widths[layer] = rng.standard_normal()
    return widths


_WIDTHS = _widths()
_EDGES = _WIDTHS * 2.0**_BITS
_TAIL = float(_EDGES[-1])
_HEIGHTS = np.append(1.0, np.exp(-(_EDGES[1:] ** 2) / 2))
# A draw below this lies under the curve for sure.
_SURE = (np.concatenate([[_TAIL, 0], _EDGES[1:-1]]) / _WIDTHS).astype(np.int64)
_SIGNED_WIDTHS = np.concatenate([_WIDTHS, -_WIDTHS])


def new_stream(seed: np.random.SeedSequence) -> np.ndarray:
    return np.random.SFC64(seed).state["state"]["state"]


@in_place
def _next(state: _State) -> tuple[_Word, _State]:
    a, b, c, count = state
    word = a + b + count
    turned = (c << _Word(24)) | (c >> _Word(40))
    return word, (b ^ (b >> _Word(11)), c + (c << _Word(3)), turned + word, count + _Word(1))


@in_place
def _uniform(state: _State) -> tuple[float, _State]:
    word, state = _next(state)
    return np.int64(word >> _Word(11)) * 2.0**-53, state


@in_place
def _doubtful(x: float, layer: np.int64, draw: np.int64, state: _State) -> tuple[float, _State]:
    """A point of the tail, or ``x`` if it lies under the curve, or else NaN."""
    if layer:
        share, state = _uniform(state)
        height = (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * share + _HEIGHTS[layer]
        return x if height < math.exp(-0.5 * x * x) else math.nan, state
    while True:
        first, state = _uniform(state)
        second, state = _uniform(state)
        beyond = -(1 / _TAIL) * math.log1p(-first)
        if -2 * math.log1p(-second) > beyond * beyond:
            return -(_TAIL + beyond) if (draw >> 8) & 1 else _TAIL + beyond, state


@in_place
def fill(stream: np.ndarray, out: np.ndarray, count: int) -> None:
    """Write the stream's next ``count`` normals to the start of the flat array ``out``."""
    state, done = (stream[0], stream[1], stream[2], stream[3]), 0
    while done < count:
        # A loop with no call in it, so that nothing leaves its register.
        while done < count:
            word, state = _next(state)
            layer = word & _Word(_LAYERS - 1)
            draw = np.int64((word >> _Word(9)) & _Word(2**_BITS - 1))
            out[_Word(done)] = draw * _SIGNED_WIDTHS[word & _Word(2 * _LAYERS - 1)]
            if draw >= _SURE[layer]:
                break
            done += 1
        if done < count:
            out[done], state = _doubtful(out[done], np.int64(layer), draw, state)
            done += not math.isnan(out[done])
    stream[0], stream[1], stream[2], stream[3] = state
