"""Devices, and what they can hold."""
