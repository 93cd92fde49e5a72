"""Joint fits of several probes, by either engine."""
