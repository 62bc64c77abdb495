"""Networks and overflow problems. Each is frozen, and valid once built.

Nodes and phases count from 0 here, and from 1 in everything that users read or write.
"""
