"""Pictures of stored runs. `figure.py` lays out the panels, and each panel has a file."""

from dynis_ray.plots.figure import PANELS, plot

__all__ = ["PANELS", "plot"]
