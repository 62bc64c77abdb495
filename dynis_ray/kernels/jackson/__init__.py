"""The walks on Jackson networks.

A walk advances `WIDTH` replications together, one in each *lane*. It has two halves:

- The *step* moves every lane once, without branches. It is written in Python on `Lanes` values,
  and running that Python writes straight-line SIMD code for the shape of the network at hand.
  One *stage* of it chooses each lane's move, and a second makes the move.
- The *loop* is an ordinary numba function. It calls the step, and attends to the lanes that the
  step flags: it records their results and starts the next replications in them.

Read `reverse.py` first, which has the simplest of both, and then `forward_step.py`. Steps are
made of `queues`, `mixing`, `switches` and `changes`, which rest on the toolkit in `simd`.

`thinned.py` is the exception: a plain loop, for networks so long that visiting every jump is slow.
"""
