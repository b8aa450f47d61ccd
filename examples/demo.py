"""Three components of scikit-learn's breast cancer data: the size of the cells, their shape, and how much they vary."""

from sklearn.datasets import load_breast_cancer

import pspca

data = load_breast_cancer()
print(pspca.spca(data.data, 3, alpha=0.95, scale=True, rotation="oblique", feature_names=data.feature_names))
