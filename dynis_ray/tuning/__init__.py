"""Choosing a subsolution's parameters: its sharpness, and how thick each boundary layer is.

Tuning does not depend on the seed. Its budget is counted in operations and not by the clock, and
its pilot runs have streams of their own.
"""
