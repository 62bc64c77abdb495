"""Plain paths on counters and events, and the pilot runs that methods plan with."""
