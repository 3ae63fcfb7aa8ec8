"""Stationary laws that are not Gaussian.

``law`` multiplies the laws of an equation's independent parts, and ``search`` finds each of those:
from the exact density of one variable, on a ``grid``, or else by paths. Grids and paths take their
sizes from the equation's ``structure``, and every way ends in a ``quadrature`` rule.
"""
