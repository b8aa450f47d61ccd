"""Runs that measure the library. Each is one module, or a folder whose `run.py` lists its parts."""
