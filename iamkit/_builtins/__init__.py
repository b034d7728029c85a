"""The kernel's own plug-ins, written as a stranger would."""
