"""From data to a panel to scores: find the few pixels that stand for handwritten digits, then read only those."""

from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import pspca

known, new = train_test_split(load_digits(as_frame=True).data, test_size=0.25, random_state=0)

# What would each further pixel buy?
path = pspca.spca_path(known, shared=True, n_components=5, max_cardinality=30)
for size in (5, 10, 20, 30):
    print(f"{size:>2} pixels keep {path.rvexp[size - 1]:.1%} of five principal components")

# The smallest panel that the search finds for 95%, on held-out rows too.
fit = pspca.spca(known, 5, shared=True, objective="cvexp", selection="swap", cv=5)
panel = fit.feature_names[fit.variables].tolist()
print(f"\nA panel of {len(panel)}: {', '.join(panel)}")

# New rows need only the panel. Their scores then estimate every pixel.
scores = fit.transform(new[panel])
estimates = fit.inverse_transform(scores)
print(f"\nScores {scores.shape} and estimates {estimates.shape} from {len(panel)} measured pixels")
print(f"They explain {fit.score(new):.1%} of the new rows' variance, and {fit.cvexp[-1]:.1%} of the known rows'")
