"""OpenRAO's file formats."""
