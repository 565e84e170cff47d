"""The paper's test: Lee, Zhang and Kosorok, The Binary Expansion Randomized Ensemble Test.

Start at ``method.py``, which lists the steps. Numbers in brackets are the paper's equations.
``examples/paper.py`` computes the same from the definitions, and ``docs/methods.md`` has the full
citation and the place of each equation.

- ``symmetry.py``: the symmetry statistics S(ab) of section 2.1.
- ``maximum.py``: the maximum BET of section 2.1.
- ``xi.py``: the statistic of two scalars (3), and its chi-square limit.
- ``zeta.py``: the statistic (10) and the measure (9) of vectors.
- ``scalar_distance.py``, ``vector_distance.py``: distance correlation, which stands for depth 1.
- ``linear.py``: what else ``linear_test`` can put there.
- ``zeta_null.py``: a closed-form tail of zeta. That one is ours, since the paper permutes.
"""
