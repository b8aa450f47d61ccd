"""A simulated survey with skipped questions and sampling weights, fitted as it is."""

import numpy as np
import pandas as pd

import pspca

rng = np.random.default_rng(0)
rows, topics = 2000, ["work", "health", "housing"]

# Six questions on each topic. The young are less content with housing, and too few of them were reached.
young = rng.random(rows) < 0.2
attitudes = rng.normal(size=(rows, 3)) * [1.5, 1.2, 1] - np.outer(young, [0, 0, 1.5])
questions = [f"{topic}_{i}" for topic in topics for i in range(1, 7)]
answers = pd.DataFrame(attitudes.repeat(6, axis=1) + rng.normal(0, 0.6, (rows, 18)), columns=questions)
weights = np.where(young, 0.4 / 0.2, 0.6 / 0.8)

# One answer in ten is missing.
answers = answers.mask(rng.random(answers.shape) < 0.1)
print(f"{len(answers.dropna())} of {rows} rows are complete\n")

fit = pspca.spca(answers, 3, alpha=0.9, missing="em", sample_weight=weights)
print(fit)

# Everyone gets scores, whatever they skipped.
print(f"\n{fit.to_frame('scores').head(3).round(2)}")
