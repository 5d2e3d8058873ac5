"""The margin model and its search."""
