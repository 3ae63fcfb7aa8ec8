"""How an allowed error, in operator norm, is split between the grid and the polynomial."""

from .grid import Grid, lchs_grid

#: The grid's cost grows with log(1 / error) and the polynomial's more slowly, so it gets the most.
GRID_SHARE = 0.75
#: No part is made rougher than this, however loose the tolerance.
ROUGHEST = 0.1


def grid_within(choice: str | Grid, spread: float, allowed: float) -> Grid:
    """The named kernel's grid for its share of ``allowed``. A ``Grid`` is returned as it is."""
    if isinstance(choice, Grid):
        return choice
    return lchs_grid(spread, min(GRID_SHARE * allowed, ROUGHEST), choice)
