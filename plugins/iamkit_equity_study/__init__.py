"""The experiments of Fries and Quante (2025), on any model."""
