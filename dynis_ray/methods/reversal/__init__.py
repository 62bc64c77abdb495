"""Time reversal."""
