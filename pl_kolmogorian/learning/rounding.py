"""What a circuit's value loses in a coarser dtype."""

import numpy as np
import torch

from ..errors import ToleranceWarning, warn
from ..numerics.arrays import plain
from .tensors import tensor


def count_rounding(
    errors: dict[str, np.ndarray], value: torch.Tensor, dtype: torch.dtype, tolerance: float
) -> None:
    """Add it to ``errors``, which are those of ``value``."""
    if dtype == value.dtype:
        return
    lost = plain((tensor(value.to(dtype)) - value).abs())
    before = sum(error for source, error in errors.items() if source != "sampling")
    errors["rounding"] = errors["rounding"] + lost
    # A value that was outside the tolerance already has had its own warning.
    if np.any((before <= tolerance) & (before + lost > tolerance)):
        warn(
            f"The value is rounded to {dtype}, which takes it past the tolerance of "
            f"{tolerance:g}: layer.errors has its bound. Use float64 for the layer and "
            "for the tensors that it is given, or raise tolerance.",
            ToleranceWarning,
        )
