"""Compiling, threads, memory, files and ODE solvers. Nothing here knows of equations."""
