"""The study file, its points, running them and storing their results."""
