"""The prelude and the worked examples."""
