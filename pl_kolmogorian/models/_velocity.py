"""Where the first release's pickles look for ``Velocity``."""

from ._flow import Velocity as Velocity
