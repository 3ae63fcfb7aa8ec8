"""What the methods share."""

import abc
import dataclasses

from ..problem.problem import Problem
from ..problem.result import Result


class Method(abc.ABC):
    """A frozen dataclass of settings, checked when it is made."""

    @abc.abstractmethod
    def solve(self, problem: Problem) -> Result:
        """All that a method must offer. The function ``solve`` checks its input first."""

    @property
    def single_run(self) -> str:
        """:meta private: The setting that cannot be shared among several solves, if it has one."""
        return ""

    def __repr__(self) -> str:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        values = ((field, getattr(self, field.name)) for field in fields)
        changed = (f"{field.name}={value!r}" for field, value in values if value != field.default)
        return f"{type(self).__name__}({', '.join(changed)})"
