"""The basis functions that a curve is built from, and their prior."""
