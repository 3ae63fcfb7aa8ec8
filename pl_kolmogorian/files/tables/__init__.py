"""One reader for tables of numbers, whether they come as text, a workbook or NumPy arrays."""
