"""Many cases under several rule files."""
