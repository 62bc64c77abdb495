"""Compiled walks on counters and events, for the crude and the guided methods.

They read a network from tables, so they are compiled once for all networks. `vectors` lets numba
compute with a row of lanes at a time. `burst` moves every lane a few steps. `trees` runs whole
replications out of bursts, and `population` moves a pilot's paths.
"""
