"""From data that are linear in the curve to samples of its posterior.

The data pass through the modules in this order:

    transform.py          the axes: x or ln x, and y or ln y
    transform_choice.py   choosing among them by evidence
    readings.py           values and slopes as linear functions of the curve
    reduction.py          any number of data as a few whitened rows
    periodogram.py        finding oscillations, which get genes of their own
    break_scan.py         finding steps and kinks, which do too
    target.py             the linear model that the chains sample
    sampling.py           running the chains until they agree, in a model that is large enough
    members.py            the states that are kept, each with the Gaussian of its coefficients
"""
