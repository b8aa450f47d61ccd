"""Runs that compare the library with an outside reference, and fail when it disagrees."""
