"""The study file: reading it, validating it, and listing its points."""
