"""Sums that merge, and what can be concluded from them."""
