"""The three encodings side by side, against N and p. Everything is counted, and nothing is run."""

import math
import warnings

import pl_kolmogorian as plk

# ranked lists every state and entry, so it is tried only up to this many kept states.
MOST_RANKED = 700


def flow(max_wavenumber):
    return plk.models.euler_bardina(max_wavenumber, alpha=1.0, damping=1.0, noise=1.0)


def show(*cells):
    texts = (f"{cell:,}" if isinstance(cell, int) else cell for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def header(title, *columns):
    print(f"\n{title}\n")
    show(*columns)
    show(*["---"] * len(columns))


def one_use(sde, particles, oracles):
    """α, qubits, Toffolis and rotations, each as slots / multiset."""
    ops = [
        plk.block_encoding(sde, particles=particles, encoding=encoding, oracles=oracles)
        for encoding in ("slots", "multiset")
    ]
    costs = [op.cost() for op in ops]
    counts = (
        " / ".join(f"{getattr(cost, name):,}" for cost in costs)
        for name in ("num_wires", "toffolis", "rotations")
    )
    return [
        " / ".join(f"{op.alpha:,.3g}" if op.alpha < 999 else f"{op.alpha:,.0f}" for op in ops),
        *counts,
    ]


def block_encodings():
    columns = ("α", "Qubits", "Toffolis", "Rotations")
    header("One use of C on tables, slots / multiset", "N", "p", "The paper's α", *columns)
    cases = [(plk.models.triad(), p) for p in (2, 3, 4)]
    cases += [(flow(3), p) for p in (2, 3, 4, 8)] + [(flow(6), 3), (flow(12), 3)]
    for sde, particles in cases:
        # 4 √(qs) J k³ λ^(-7/2), at k = p and λ = 1.
        papers = 4 * math.sqrt(sde.noise * sde.channels) * sde.strength * particles**3
        show(sde.size, particles, f"{papers:,.0f}", *one_use(sde, particles, "table"))
    header("One use of C on arithmetic oracles, slots / multiset", "N", "p", *columns)
    for power, particles in [(8, 3), (16, 3), (24, 3), (24, 8)]:
        sde = flow(2**power)
        show(f"{sde.size:.1e}", particles, *one_use(sde, particles, "arithmetic"))


def whole_circuits():
    title = "The whole circuit at t = 0.3 and a tolerance of 0.01, ranked / slots / multiset"
    header(title, "N", "p", "Qubits", "Queries", "Toffolis", "Rotations")
    cases = [(plk.models.triad(), p) for p in (2, 3, 4)]
    cases += [(flow(2), 2), (flow(2), 3), (flow(3), 2), (flow(3), 3), (flow(12), 3)]
    for sde, particles in cases:
        problem = plk.Problem(sde, plk.Monomial({2: 1}), {0: 0.5, 1: 0.5}, time=0.3)
        small = math.comb(sde.size + particles, particles) <= MOST_RANKED
        found = [
            plk.resources(problem, plk.Quantum(None, 0.01, particles=particles, encoding=encoding))
            if small or encoding != "ranked"
            else None
            for encoding in ("ranked", "slots", "multiset")
        ]
        cells = (
            " / ".join(f"{getattr(each, name):,}" if each else "–" for each in found)
            for name in ("qubits", "queries", "toffolis", "rotations")
        )
        show(sde.size, particles, *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore", plk.TruncationWarning)
    block_encodings()
    whole_circuits()
