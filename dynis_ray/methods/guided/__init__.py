"""The guided method: importance sampling with a learned importance function, on Markov networks.

Any positive function V of the state gives an unbiased estimate, and one that is about proportional
to the reward still to come gives little variance. The code uses the short names of a stored run:

    guide     the importance function V        progress  the reaction coordinate
    way       the causes of one stratum        bulk      the recurrence set
    scouts    an exploring weighted ensemble   lifts     shifts of the weight window
    tracked   tagged, of a job

Read `guide` first, and then `ways`. `search` divides the answer into strata, and each gets a
`learner`. Its first guides come from `theory` and `first_guess`, and from `scouts`; `biasing` makes
their seldom causes happen. `ensemble` tries a guide on the `ground`, with the `pacing` and `sizes`
that suit, and `features`, `design` and `fitting` correct it. `trials` judges the results, and
`tuning` says when to stop. `allotment`, `sampling` and `plan` make replications of the best guides.
Every tuning number is in `settings`, and the sampling itself is in `kernels/events/`.
"""
