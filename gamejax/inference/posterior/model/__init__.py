"""The result of `infer(model)`: equally likely draws of several curves and parameters.

posterior.py     `ModelPosterior`, which a user holds
curves.py        what it knows of each curve
observations.py  its data, and what it predicts for them
checks.py        its warnings
records.py       how it is made of the sampler's draws, saved and loaded
"""
