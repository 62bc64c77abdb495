"""A run's folder, on a disk or in an object store. docs/results.md describes the format."""
