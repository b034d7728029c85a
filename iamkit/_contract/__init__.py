"""All that the author of a model or plug-in subclasses or is handed."""
