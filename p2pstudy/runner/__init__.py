"""Solving a study's points: workers, the cluster, the store, the result tables, and tuning."""
