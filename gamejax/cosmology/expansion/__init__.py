"""What follows from a fitted H(z) or μ(z), with errors."""
