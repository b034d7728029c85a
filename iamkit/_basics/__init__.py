"""What everything is made of: errors, fields, components, the grid, tables, units, limits and progress."""
