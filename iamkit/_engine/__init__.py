"""An assembly in, arrays out."""
