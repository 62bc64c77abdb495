"""The guided method: rare events in any network, with nothing to tune by hand.

It learns a *guide* V, a function of the state that is about proportional to the reward still to
come, and samples paths that are tilted toward a higher V. Any positive V gives an unbiased
estimate, and a better one gives less variance.

Read `guide` first. `theory` and `first_guess` give a first V, `ensemble` tries one, and `features`,
`design` and `fitting` correct it. `learner` repeats those two steps, `trials` judges the results,
and `tuning` says when to stop. `plan` turns the best guides into replications.
The sampling itself is in `kernels/events/`.
"""
