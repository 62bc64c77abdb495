"""The public calls. This is the one place that joins jobs, schemes, the engine and the store."""
