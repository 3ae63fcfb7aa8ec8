"""NWQLib's side of ``any_operator.py``, which runs it under an interpreter that has NWQLib.

It reads an example from its input, and writes rows of figures, both as JSON. The first row has the
settings of NWQLib's own example, whose error is the target. The rest are the fewest CNOTs at that
error for each of its methods, over its kernels, grids, steps and nodes of the source.
"""

import itertools
import json
import sys
import warnings

import numpy as np
import nwqlib
from nwqlib.algorithms import LCHS
from nwqlib.algorithms.lchs import resolve_lchs_coefficient_plan
from nwqlib.operators import PeriodicStencil
from nwqlib.resources import ResourceContext

BACKEND = "hamiltonian_evolution_backend"
STEPS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 20, 24, 32)
KERNELS = [
    "cauchy_density",
    *(
        {"implementation": "near_optimal_eq7", "parameters": {"beta": beta}}
        for beta in (0.6, 0.7, 0.75, 0.8, 0.9)
    ),
]
COMPILER = {"basis_gates": ["cx", "u"], "optimization_level": 1, "seed_transpiler": 7}
# A circuit with more CNOTs than this is not compiled, and keeps NWQLib's estimate.
MOST_COMPILED = 20_000


def grids():
    for kernel, bits, lowest in itertools.product(KERNELS, range(2, 8), range(-3, 2)):
        sizes = {"num_qubits": bits, "lsb_position": lowest}
        rule = {"implementation": "signed_binary_uniform", "parameters": sizes}
        if 1 <= bits + lowest <= 6:
            yield {"lchs_kernel": kernel, "k_quadrature": rule}
    for tolerance in (0.8, 0.1, 0.01):
        yield {"approximation_tolerance": tolerance}
        yield {
            "approximation_tolerance": tolerance,
            "lchs_kernel": "low_somma_f2",
            "k_quadrature": "symmetric_uniform_trapezoid",
        }


def estimate(plan):
    value = nwqlib.estimate(plan, context=ResourceContext(basis="cx")).quantity("cx").fact.value
    return int(value.numerator if value.kind == "rational" else value.value)


class Example:
    def __init__(self, fields):
        def array(name):
            return None if fields[name] is None else np.array(fields[name]) @ [1, 1j]

        self.start, self.source, self.right = map(array, ("start", "source", "right"))
        self.published, self.stencil = fields["settings"], fields["stencil"]
        self.others = {"initial_state": self.start, "time": fields["time"], "source": self.source}
        self.matrix = -array("matrix")
        self.dense = nwqlib.LinearDynamics(A=self.matrix, **self.others)

    def problem(self, is_stencil):
        if not is_stencil:
            return self.dense
        bits = len(self.start).bit_length() - 1
        stencil = PeriodicStencil(bits, mass=0.0, diffusion=self.stencil)
        return nwqlib.LinearDynamics(A=stencil, **self.others)

    def plan(self, settings, is_stencil=False):
        return nwqlib.plan(self.problem(is_stencil), method=LCHS(**settings), seed=7)

    def error(self, settings, is_stencil=False):
        """From NWQLib's own classical evaluation of the circuit, where it has one."""
        found = nwqlib.solve(
            self.problem(is_stencil),
            method=LCHS(**settings),
            execution="quantum" if is_stencil else "classical",
            progress=False,
        )
        miss = np.asarray(found.solution) - self.right
        return float(np.linalg.norm(miss) / np.linalg.norm(self.right))

    def row(self, name, settings, is_stencil=False):
        plan = self.plan(settings, is_stencil)
        cnots, is_walk = estimate(plan), settings.get(BACKEND) == "qsp_block_encoding"
        if is_compiled := cnots <= MOST_COMPILED:
            prepared = nwqlib.prepare(plan, progress=False)
            with prepared.run:
                found = prepared.inspect_resources(transpile_options=COMPILER, max_operations=10**7)
            cnots = found["operations"]["cx"]
        made = plan.reconstruction
        return {
            "name": name,
            "error": None if is_walk else self.error(settings, is_stencil),
            "cnots": cnots,
            "is_compiled": is_compiled,
            "qubits": len(made.success_bits) + len(made.system_bits),
            "success": float(np.linalg.norm(self.right) / made.recovery.as_float()) ** 2,
            "nodes": made.physical_branches,
            "steps": max(made.step_counts or [0]),
        }

    def cheapest(self, name, candidates, target, is_stencil=False):
        """The row of the first that meets ``target``, in the order of their estimates."""
        priced = []
        for settings in candidates:
            try:
                priced.append((estimate(self.plan(settings, is_stencil)), len(priced), settings))
            except ValueError:  # It is beyond one of NWQLib's limits.
                continue
        for *_, settings in sorted(priced):
            if self.error(settings, is_stencil) <= target:
                yield self.row(name, settings, is_stencil)
                return

    def rows(self):
        first = self.row("as published", self.published, self.stencil is not None)
        yield first
        target = first["error"] * (1 + 1e-9)
        sources = [{}] if self.source is None else [{"duhamel_nodes": n} for n in (1, 2, 3, 4)]
        errors = [(self.error(a | b), a | b) for a in grids() for b in sources]
        enough = [each for error, each in errors if error <= target]
        # The error of a product formula may cancel some of the grid's.
        near = [each for error, each in errors if error <= 1.5 * target]
        formulas = [
            each | {BACKEND: "trotter", "trotter_order": order, "trotter_steps": steps}
            for each in self.narrowest(near, 2)
            for order in (1, 2)
            for steps in STEPS
        ]
        yield from self.cheapest("product formulas", formulas, target)
        if self.stencil is not None:
            yield from self.cheapest("product formulas, stencil", formulas, target, True)
        # It takes minutes to plan and to run, so it is only estimated, on the grid of least reach
        # and at the loosest tolerance.
        walk = min(enough, key=self.reach) | {BACKEND: "qsp_block_encoding"}
        try:
            yield self.row("signal processing", {"approximation_tolerance": 0.8} | walk)
        except ValueError as refusal:
            print(f"NWQLib refused signal processing: {refusal}", file=sys.stderr)
        yield from self.cheapest("classical exponentials", self.narrowest(enough, 2), target)

    def reach(self, settings):
        unforced = nwqlib.LinearDynamics(A=self.matrix, **self.others | {"source": None})
        nodes = resolve_lchs_coefficient_plan(nwqlib.plan(unforced, method=LCHS(**settings))).nodes
        return np.abs(nodes).max(), len(nodes)

    def narrowest(self, candidates, count):
        """Those whose register of nodes has one of the ``count`` least widths."""
        widths = [len(self.plan(each).reconstruction.success_bits) for each in candidates]
        return [c for c, w in zip(candidates, widths, strict=True) if w < min(widths) + count]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for row in Example(json.load(sys.stdin)).rows():
        print(json.dumps(row), flush=True)
