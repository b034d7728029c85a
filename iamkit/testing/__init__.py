"""Checks for the authors of models and plug-ins. Each raises an `IamkitError` that says what to change."""

from iamkit.testing._checks import check_model, check_plugin

__all__ = ["check_model", "check_plugin"]
