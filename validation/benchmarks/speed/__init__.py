"""The `speed` run: time and memory against other tools."""
