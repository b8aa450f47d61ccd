"""The `sparsity` run: variables needed for the same variance."""
