"""The ways to put an expansion on qubits."""
