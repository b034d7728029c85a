"""The classes that the author of a model or plug-in subclasses, and the objects that their methods receive."""
