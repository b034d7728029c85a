"""Bytes to and from tables, datasets and descriptions."""
