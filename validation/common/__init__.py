"""What all runs use: data, the contenders, the measure of variance, time and memory, and tables."""
