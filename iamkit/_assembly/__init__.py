"""A model and plug-ins, checked and wired into one pytree; and the registry of installed ones."""
