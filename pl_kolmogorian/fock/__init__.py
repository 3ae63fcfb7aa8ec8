"""The truncated oscillators: their basis, the Kolmogorian, its states and exact evolution."""
