"""Polynomials from typed text, which is parsed and never run."""
