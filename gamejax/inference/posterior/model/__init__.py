"""The result of `infer(model)`: equally likely draws of several curves and parameters.

posterior.py         `ModelPosterior`, which a user holds
curves.py            what it knows of each curve
shaped.py            the draws of a curve whose slope or curvature has a sign
observations.py      its data, and what it predicts for them
checks.py            its warnings
contradictions.py    the test of a shape against the data
records.py           how it is made of the sampler's draws, saved and loaded
"""
