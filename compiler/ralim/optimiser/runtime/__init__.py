"""Tasks, workers and the clock."""
