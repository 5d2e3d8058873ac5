"""A solution as a table and as an HTML page."""
