"""Fits the free parameters of an assembly, and reports how the fit ended.

The solvers minimise a loss, which is minus the objective, over a vector x of parameters within bounds and subject
to constraints g(x) ≤ 0. A *constraint value* is an entry of g(x). It is what the public method `Constraint.excess`
returns, and is −inf where the constraint does not apply. A *violation* is the positive part of a constraint value.
A *multiplier* is a Lagrange multiplier, which a result reports as a shadow price.
"""
