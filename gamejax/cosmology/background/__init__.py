"""One universe, without data or errors: its contents, distances and growth."""
