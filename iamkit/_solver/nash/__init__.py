"""The open-loop Nash equilibrium among a model's regions."""
