"""The price of each rule."""
