"""Our CPU time over another checkout's, on the public polynomial equations that are not hard.

Its folder is the argument. By default the last release is unpacked from git. Each side has a
process of its own, and they take turns, so that a busy machine slows both alike.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))
from tests.equations import EQUATIONS, plk, problem_of  # noqa: E402

RELEASE, TASKS, TURNS = "7c36265", ("tolerance", "paths", "Fock"), 15
# It answers each line with the seconds that the task took. The tolerance is that of
# time_to_accuracy.py: four standard errors of 1e-3 deviations.
WORKER = """
import sys, time
from tests.equations import plk, problem_of

for line in sys.stdin:
    name, task, deviation = line.split()
    problem = problem_of(name)
    options = {
        "tolerance": {"tolerance": 4e-3 * float(deviation)},
        "paths": {"method": plk.MonteCarlo(2**15, seed=0, step=problem.time / 32)},
        "Fock": {"method": plk.Fock(particles=3)},
    }[task]
    start = time.process_time()
    plk.solve(problem, **options)
    print(time.process_time() - start, flush=True)
"""


def worker(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=folder, env=environment, **pipes)


def seconds(side, *words):
    print(*words, file=side.stdin, flush=True)
    return float(side.stdout.readline())


def main(folder):
    print(f"{'':24}" + "".join(f"{task + ', ms':>15}{'ratio':>7}" for task in TASKS))
    ratios = []
    with worker(ROOT) as ours, worker(folder) as theirs:
        for name in (name for name, case in EQUATIONS.items() if not case["hard"]):
            plain = plk.solve(problem_of(name), plk.MonteCarlo(10_000, seed=0))
            deviation, line = 100 * plain.errors["sampling"], f"{name:24}"
            for task in TASKS:
                turns = [
                    [seconds(side, name, task, deviation) for side in (ours, theirs)]
                    for _ in range(1 + TURNS)
                ]
                own, other = np.transpose(turns[1:])
                ratios.append(np.median(own / other))
                line += f"{1e3 * np.median(own):15.1f}{ratios[-1]:7.2f}"
            print(line, flush=True)
    means = np.exp(np.log(ratios).reshape(-1, len(TASKS)).mean(axis=0))
    print(f"{'Geometric mean':24}" + "".join(f"{mean:22.2f}" for mean in means))


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(main(Path(sys.argv[1]).resolve()))
    with tempfile.TemporaryDirectory() as unpacked:
        files = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "x"], input=files, cwd=unpacked, check=True)
        main(unpacked)
