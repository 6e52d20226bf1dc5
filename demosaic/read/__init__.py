"""Sources: one module for each format that is read."""
