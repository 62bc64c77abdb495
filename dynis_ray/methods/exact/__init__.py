"""An exact solve as a method: its row's interval is the solver's bound on its error."""
