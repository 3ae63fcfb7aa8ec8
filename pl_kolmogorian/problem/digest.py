"""A fingerprint of a run's inputs, by which a stored file knows its own run."""

import dataclasses
import hashlib
import json

import numpy as np

from .equation import SDE
from .observables import Formula, Observable


def digest(*inputs: object) -> str:
    """A fingerprint of problems, methods and numbers, to tell whether a stored run is this one.

    A setting at its default is left out, so that a later release's new settings change nothing.
    A live object, such as a device, counts by its name.
    """
    return hashlib.sha256(json.dumps(inputs, default=_content).encode()).hexdigest()[:32]


def _content(item: object) -> object:
    if isinstance(item, np.ndarray | np.generic):
        return [item.real.tolist(), item.imag.tolist()]
    if isinstance(item, SDE | Formula):
        return item.content
    if isinstance(item, Observable):
        return sorted(item.terms.items())
    if dataclasses.is_dataclass(item):
        values = ((field, getattr(item, field.name)) for field in dataclasses.fields(item))
        changed = {field.name: v for field, v in values if not _is_default(field, v)}
        return [type(item).__name__, sorted(changed.items())]
    return str(getattr(item, "name", type(item).__name__))


def _is_default(field: dataclasses.Field[object], value: object) -> bool:
    """A former default counts too, so that the runs which it was left out of still resume."""
    defaults = (field.default, field.metadata.get("same as", field.default))
    return any(type(value) is type(default) and value == default for default in defaults)
