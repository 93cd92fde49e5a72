"""Where and how the engines run: threads, executors, progress bars and checkpoints."""
