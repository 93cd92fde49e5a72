"""Many data sets that share their x and errors, by importance sampling from one bank of members.

A member's evidence is a quadratic form in y, whose matrix does not depend on y. So the evidence of
every set under every member is one product of matrices. A *bank* holds the members that chains
found for some *pilot* sets, and *serves* each set whose posterior those members can represent.

    weighting.py   each set's weights on the members, and the few members that it keeps
    gaussians.py   each member's coefficients and evidence, as functions of y
    sets.py        the sets in the rows that the chains see
    screening.py   finding the sets that hold something which no member has
    pilots.py      short chains on a few sets
    thinning.py    fewer members of a sample, with the same mean
    members.py     the members of a growing bank, and what they make of any set
    growth.py      choosing pilots until the bank serves the sets
    quantiles.py   the interval of one mixture, quickly
    bands.py       the mean and the intervals of each set
    bank.py        a finished bank, with the sets that it serves
    rounds.py      further banks, or chains of their own, for the sets that are left
    result.py      `Batch`
    fitting.py     all of it in turn, for a curve that is measured directly
    many.py        `infer_many`, which finds the batches among any data sets
"""
