"""An assembly in, fitted parameters and a report out."""
