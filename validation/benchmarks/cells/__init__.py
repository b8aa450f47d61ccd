"""The `cells` run: the price of a gene panel from a whole single-cell experiment."""
