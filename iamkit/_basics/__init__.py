"""What all layers use: errors, components and their fields, the time grid, tables, units and compilation."""
