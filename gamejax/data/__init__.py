"""Checked measurements, the files they come from, and mocks."""
