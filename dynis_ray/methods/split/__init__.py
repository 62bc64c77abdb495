"""The method `split`: rare events on the simulator that keeps every job.

`kernels/split/trees.py` has the estimator, which is unbiased for any importance function. A good
one is about proportional to V, the reward to come before the state is next ordinary. A `pilot`
explores, a `net` is fitted to what it found, and `tuning` repeats those. `plan` has the rest.
"""
