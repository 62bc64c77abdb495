"""The theory of Jackson networks: subsolutions, the product form and time reversal.

An affine piece with gradient r is written as y = exp(−r/2), and stored as log y. Its tilted law
multiplies the rate of a jump v by ∏ yᵢ^vᵢ.
"""
