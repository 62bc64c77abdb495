"""The view that keeps every job, for the simulator in `kernels/jobs/`.

`view` says what it reads, and `tables`, `laws`, `switches` and `features` translate that.
`settling` finds how long a path must warm up, and `course` lays out a replication. `readings` says
what its sums mean, and `episodes` what they may lack.
"""
