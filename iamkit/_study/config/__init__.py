"""Reads a study file (TOML) into cases."""
