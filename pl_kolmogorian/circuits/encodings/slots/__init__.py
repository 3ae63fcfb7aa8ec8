"""The ``slots`` encoding: one index register for each particle, in no order."""
