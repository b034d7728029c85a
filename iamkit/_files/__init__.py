"""Reading and writing files: input tables, saved results, and the descriptions of scenarios in them."""
