"""How iamkit compiles with JAX, and when it reuses compiled code."""
