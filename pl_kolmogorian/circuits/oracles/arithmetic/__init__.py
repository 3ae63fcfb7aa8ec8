"""Oracles that compute their answers, in a number of gates polynomial in ``log N``."""
