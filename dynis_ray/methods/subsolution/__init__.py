"""Sampling schemes: the mathematics that turns a problem into the kernels' tables.

An affine piece with gradient r is written as y = exp(−r/2), and stored as log y. Its tilted law
multiplies the rate of a jump v by ∏ yᵢ^vᵢ.
"""
