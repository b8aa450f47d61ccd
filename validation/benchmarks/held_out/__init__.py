"""The `held-out` run: what a fit keeps of data that it did not see."""
