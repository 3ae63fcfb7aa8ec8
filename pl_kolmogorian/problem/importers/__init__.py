"""Drifts from the models of other tools. None of those tools is imported unless it is in use."""
