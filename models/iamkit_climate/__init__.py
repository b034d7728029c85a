"""Climate and damage parts that any model can hold."""

__all__: list[str] = []
