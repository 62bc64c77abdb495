"""The guided method: rare events in any network, with nothing to tune by hand.

It learns a *guide* V, a function of the state that is about proportional to the reward still to
come, and samples paths that are tilted toward a higher V. Any positive V gives an unbiased
estimate, and a better one gives less variance.

Read `guide` first. `first_guess` gives a V from theory, `ensemble` tries one, `features` and
`fitting` correct it, `tuning` repeats those two, and `plan` turns the result into replications.
The sampling itself is in `kernels/events/`.
"""
