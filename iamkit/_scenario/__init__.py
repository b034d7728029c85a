"""`Scenario` and `Result`: the public interface to the assembly, the engine and the solver."""
