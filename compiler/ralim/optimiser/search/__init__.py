"""Looking for a plan."""
