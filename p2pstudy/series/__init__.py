"""The one reader of time series."""
