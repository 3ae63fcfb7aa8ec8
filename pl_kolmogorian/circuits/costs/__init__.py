"""What gates cost on a fault-tolerant machine. Each operation says beside its gates what it has."""
