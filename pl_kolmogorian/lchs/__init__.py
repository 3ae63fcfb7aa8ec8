"""Grids for the linear combination of Hamiltonian simulations, and signal-processing phases.

Numbers only: the gates are in ``circuits``.
"""
