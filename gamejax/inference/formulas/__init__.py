"""Short formulas that stay close to a posterior's curve.

short_formula.py  the entry points, from a fit to its formulas
terms.py          the terms from which a formula is built
term_search.py    the sum of terms that is nearest to the curve, for each size
rounding.py       the fewest digits for that sum's numbers
substitution.py   how those numbers are put into an expression
"""
