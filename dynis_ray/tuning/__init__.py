"""Choosing a subsolution's parameters: its sharpness, and how thick each boundary layer is.

Tuning depends on the problem alone. It has a fixed budget of about a second, which is counted in
operations and not by the clock, and its pilot runs have streams of their own.
"""
