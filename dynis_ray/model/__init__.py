"""Networks, and the questions that are asked of them. Each is frozen, and valid once built.

This only describes. A `Problem` is a `Network` and a `Question`, which methods read through a view.
Nodes and phases count from 0 here, and from 1 in everything that users read or write.
"""
