"""Networks, and the questions that are asked of them. Each is frozen, and valid once built.

A `Problem` is a `Network` and a `Question`. Methods read it through one of two views:

- `problem.events` describes any problem as counters and the events that change them.
- `problem.busy_period` describes it as rates, routing and a background phase. It exists only for
  the overflow of a Jackson network.

Nodes and phases count from 0 here, and from 1 in everything that users read or write.
"""
