"""Plain simulation. `plan` has the method, which picks one of two simulators.

`jobs` keeps every job, and takes any problem. `counters` moves many paths at once in SIMD lanes,
and is faster on a small Markov chain.
"""
