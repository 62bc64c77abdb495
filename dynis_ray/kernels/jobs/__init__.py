"""The simulator that keeps every job, and draws each time from its true law.

It reads a network from tables, so it is compiled once for all. `records` has those and the state.
`events` moves a state on, by the `timers`, the `flow` of jobs and their `calls`. `measures` counts
what is asked, and `looks` lists a state's features. `roots` makes replications of plain paths.

Times are whole numbers of ticks, so fixed times add up exactly, and tie when they should.
"""
