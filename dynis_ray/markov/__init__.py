"""The Markov view of a problem: counters, and the events that change them. See `view`."""
