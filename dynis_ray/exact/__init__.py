"""Exact answers to any problem that fits in memory. `solve` is the way in.

It hands a Jackson network to `ranked`, and all else to `general`, which reads counters and events.
`explore` lists the states. `transient` follows them through a time limit. Every other question
becomes a ratio of two means under a stationary law, which `elimination` finds for a narrow chain
and `newton` for a wide one. `delays` follows a tracked job.
`cuts` makes unbounded queues finite.

Probabilities are kept as logarithms, and nothing nearly equal is ever subtracted. So the accuracy
is relative, at any depth.
"""
