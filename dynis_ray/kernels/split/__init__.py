"""Splitting on the simulator that keeps every job. It knows nothing of queues.

It can advance a state, copy one, list its features and make a seldom event happen. `moves` does
that for one look. `trees` has the estimator, `population` moves a pilot's paths, and `levels`
evaluates the importance function.
"""
