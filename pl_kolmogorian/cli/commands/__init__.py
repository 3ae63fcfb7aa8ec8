"""One module for each command, named after it.

Each has ``add_arguments(parser)``, and ``run(arguments)``, which returns the text to print. Its
docstring is its help. None may import torch or PennyLane before it runs. Before its work, it adds
the files that it will write to ``arguments.outputs``, so that a failed write cannot lose the text.
"""
