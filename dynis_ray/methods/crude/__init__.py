"""Plain simulation as a method."""
