"""The genetic search: its set-up, one pure generation, and the running of blocks of runs."""
