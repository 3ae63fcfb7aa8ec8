"""The time-stepping schemes.

``splitting`` (Strang) samples damping, forcing and noise exactly, for half a step on either side of
a classical Runge–Kutta step of the drift. If the drift conserves an energy, that step is rescaled
to conserve it too. A typed equation has its whole drift in that step, and each column of its
diffusion is one more part of the splitting. ``euler-maruyama`` is the paper's scheme.
"""

SPLITTING, EULER_MARUYAMA = "splitting", "euler-maruyama"
#: The weak order of each scheme.
ORDERS = {SPLITTING: 2, EULER_MARUYAMA: 1}
#: An error that is relied on holds this many standard errors.
STANDARD_ERRORS = 4
