"""Faster loops over many paths on JAX 0.10. It uses that version's internals, so no other version loads it."""
