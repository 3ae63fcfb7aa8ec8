"""The ``ranked`` encoding: the reachable states numbered, and the generator's matrix as gates."""
