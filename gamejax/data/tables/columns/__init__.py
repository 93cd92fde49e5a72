"""From a table of cells to x, y and σ."""
