"""Checks of pspca and its benchmarks. `python -m validation` lists the runs.

correctness/  runs that compare the library with R and with the paper
benchmarks/   runs that measure it, alone or against other tools
common/       what both kinds use
"""
