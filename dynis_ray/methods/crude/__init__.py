"""Plain simulation, and the survey of a network's ordinary behaviour that `guided` builds on."""
