"""Classical solvers that follow paths of the equation."""
