"""The ``multiset`` encoding: the paper's own, with the particles' modes in sorted registers."""
