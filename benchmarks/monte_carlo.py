"""Monte Carlo against torchsde on the Euler–Bardina flow of 220 modes, and its scaling in paths.

Both run in double precision on one core, and are timed in CPU seconds. torchsde gets the fastest of
three ways to write the sparse drift, each at its fastest batch size.
"""

import functools
import importlib.util
import time
import tracemalloc
import warnings

import numpy as np

import pl_kolmogorian as plk

PAPER_STEP, PEER_STEPS, STEPS, PATHS, ROUNDS = 1.6e-5, 20, 50, 8192, 5


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def torch_drifts(flow):
    import torch

    size, values = flow.size, torch.tensor(flow.values)
    i, j, k = torch.tensor(flow.indices).T

    def matrix(columns, width):
        entries = torch.sparse_coo_tensor(torch.stack([i, columns]), values, (size, width))
        return entries.coalesce().to_sparse_csr()

    distinct, column = (torch.minimum(j, k) * size + torch.maximum(j, k)).unique(
        return_inverse=True
    )
    first, second = distinct // size, distinct % size
    by_pair, by_square = matrix(column, len(distinct)), matrix(j * size + k, size**2)

    def scatter(x):
        return torch.zeros_like(x).index_add_(1, i, values * x[:, j] * x[:, k])

    def distinct_products(x):
        x = x.T.contiguous()
        return (by_pair @ (x[first] * x[second])).T

    def outer_product(x):
        x = x.T.contiguous()
        return (by_square @ (x[:, None] * x).reshape(size**2, -1)).T

    return scatter, distinct_products, outer_product


def torchsde_step(flow, drift, batch):
    """Seconds for one Euler–Maruyama step of one path."""
    import torch
    import torchsde

    class Equation:
        noise_type, sde_type = "diagonal", "ito"

        def f(self, _, x):
            return drift(x) - flow.damping[0] * x

        def g(self, _, x):
            return torch.full_like(x, flow.noise**0.5)

    x = torch.randn(batch, flow.size, dtype=torch.float64)
    np.testing.assert_allclose(drift(x), flow.drift(x), atol=1e-9)
    times = torch.tensor([0, PEER_STEPS * PAPER_STEP], dtype=torch.float64)
    solve = functools.partial(torchsde.sdeint, Equation(), x, times, method="euler", dt=PAPER_STEP)
    with torch.no_grad():
        return seconds(solve) / PEER_STEPS / batch


def our_step(flow):
    """Seconds for the same step of one path, with the coarse paths that estimate its error."""
    problem = plk.Problem(flow, plk.Monomial({2: 1}), np.ones(flow.size) / 3, STEPS * PAPER_STEP)
    method = plk.MonteCarlo(PATHS, 0, scheme="euler-maruyama", step=PAPER_STEP, workers=1)
    return seconds(lambda: plk.solve(problem, method)) / STEPS / PATHS


def against_torchsde():
    import torch

    torch.set_num_threads(1)
    warnings.filterwarnings("ignore", "Sparse")
    flow = plk.models.euler_bardina()
    ways = [(drift, batch) for drift in torch_drifts(flow) for batch in (16, 64, 256)]
    torchsde_step(flow, *ways[0])  # Warms up.
    drift, batch = min(ways, key=lambda way: torchsde_step(flow, *way))
    # In turns, so that both meet the same load on the machine.
    rounds = [(torchsde_step(flow, drift, batch), our_step(flow)) for _ in range(ROUNDS)]
    theirs, ours = np.min(rounds, axis=0)
    print(f"torchsde step  {theirs * 1e6:.0f} us a path ({drift.__name__}, batches of {batch})")
    print(f"the same step  {ours * 1e6:.2f} us a path: {theirs / ours:.0f} times faster")
    ensemble(flow, ours / PAPER_STEP)


def ensemble(flow, euler):
    """The ensemble to t = 1, against our seconds for a path by the paper's scheme and step."""
    # As energetic as the paper's turbulent start.
    start = np.random.default_rng(0).normal(size=flow.size)
    start *= np.sqrt(28) / np.linalg.norm(start)
    # The drift conserves both sums, so their means are known. The scheme enforces only the first.
    weights = {"mean square": np.ones(flow.size), "enstrophy": np.sum(flow.wave_vectors**2, axis=1)}
    sums = [
        sum(weight * plk.Monomial({i: 2}) for i, weight in enumerate(each / each.sum()))
        for each in weights.values()
    ]
    plk.solve(plk.Problem(flow, sums[0], start, 1e-3), plk.MonteCarlo(2))  # Compiles.
    problem, results = plk.Problem(flow, sums[0], start, 1.0), []
    method = plk.MonteCarlo(PATHS // 4, seed=0, workers=1, progress=False)
    ours = seconds(lambda: results.extend(method.solve_many(problem, sums))) / method.samples
    print(
        f"splitting      {ours * 1e3:.1f} ms a path to t = 1, against our {euler * 1e3:.0f} ms by "
        f"the paper's scheme and step: a gain of {euler / ours:.0f} from the scheme"
    )
    squares = flow.noise / (2 * flow.damping) + start**2 * np.exp(-2 * flow.damping)
    for (name, each), result in zip(weights.items(), results, strict=True):
        exact = np.average(squares, weights=each)
        print(
            f"{name:<14} {result.value:.4f} +- {result.errors['sampling']:.4f} against "
            f"{exact:.4f}: off by {abs(result.value / exact - 1):.2%} (target 1%)"
        )


def scaling():
    problem = plk.Problem(plk.models.euler_bardina(), plk.Monomial({2: 1}), {0: 1.0}, 0.004)
    figures = []
    for paths in (8192, 81920):
        method = plk.MonteCarlo(paths, seed=0, step=0.001, workers=1, progress=False)
        solve = functools.partial(plk.solve, problem, method)
        best = min(seconds(solve) for _ in range(2))
        tracemalloc.start()
        solve()
        figures.append((best, tracemalloc.get_traced_memory()[1] / 2**20))
        tracemalloc.stop()
        print(f"{paths:>7,} paths of four steps: {best:.2f} s, peak {figures[-1][1]:.2f} MiB")
    time_ratio, memory_ratio = np.divide(figures[1], figures[0])
    print(f"ten times the paths: {time_ratio:.1f} times the time, {memory_ratio:.2f} the memory")


if __name__ == "__main__":
    scaling()
    if importlib.util.find_spec("torchsde") is None:
        print("torchsde is missing. Install it with: pip install torchsde")
    else:
        against_torchsde()
