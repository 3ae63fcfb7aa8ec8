import numpy as np


def stated_error(result):
    if any(error is None for error in result.errors.values()):
        return np.inf
    return sum(result.errors.values()) + 3 * result.errors["sampling"]
