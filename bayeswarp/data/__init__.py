"""Events over trials: reading them, checking them and showing what was read."""
