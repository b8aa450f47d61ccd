"""The `structure` run: components that follow known groups."""
