"""Exact answers, by solving the chain's linear equations.

The overflow probability solves u = Pu, with u = 1 on overflow and u = 0 on the empty network. The
a-th moment of p̂ under a sampling law q solves the same equations with p·(p/q)^(a−1) in place of
p (equation 2.1), and is infinite when that matrix has spectral radius 1 or more.
"""
