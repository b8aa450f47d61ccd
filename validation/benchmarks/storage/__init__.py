"""The `scale` run: the cost of each way to store the data."""
