"""The experiment's parameters. The flow's own are the defaults of ``euler_bardina``."""

from dataclasses import dataclass

from ..classical.schemes import SPLITTING

#: The forced spin-up: its force, noise rate and Euler–Maruyama step, and the times that are shown.
FORCING, SPIN_UP_NOISE, SPIN_UP_STEP, SPIN_UP_TIMES = 10.0, 5e-4, 1e-4, (0.3, 0.45, 2.0)
#: The ensembles' noise rates. The first is the main one.
NOISE_RATES = (2.5e-4, 5e-4)
#: Times after the spin-up, and those of them that figures show one by one.
TIMES = (0.0, 0.002, 0.004, 0.01, 0.02, 0.04, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0)
SHOWN_TIMES = (0.0, 0.01, 0.04, 1.0)
#: Points on the line ``ξ_1 = 0.5``.
LINE_POINTS = 100
#: The paper's Euler–Maruyama step, and the variances of ``X_i`` and ``X_i²`` that it reports.
PAPER_STEP, PAPER_VARIANCES = 1.6e-5, (1.97, 7.93)
#: ``‖x‖²`` of the paper's start, from its readout norm ``exp(λ ‖x‖² / q) = 7.3e4``.
PAPER_START_ENERGY = 28.0


@dataclass(frozen=True)
class Setting:
    """What a run may vary.

    Attributes:
        samples: paths at each noise rate.
        scheme: theirs. Euler–Maruyama takes the paper's step.
        euler_samples: paths at the first of ``euler_steps``.
        euler_steps: the steps at which Euler–Maruyama is compared.
    """

    samples: int = 5000
    scheme: str = SPLITTING
    seed: int = 0
    euler_samples: int = 128
    euler_steps: tuple[float, ...] = (PAPER_STEP, PAPER_STEP / 2)
    max_wavenumber: float = 12


FULL = Setting()
QUICK = Setting(samples=128, euler_samples=16, euler_steps=(PAPER_STEP,))
