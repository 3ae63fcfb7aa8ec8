"""Problem files, tables of numbers, and stored results."""
