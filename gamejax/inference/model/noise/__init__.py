"""How measurements scatter about a prediction.

To add a kind, subclass `Noise` and `Likelihood` of `base`. Its likelihood may bring parameters and
curves of its own, which the model then samples with the others.
"""
