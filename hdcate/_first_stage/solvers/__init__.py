"""How one model is fitted from sums: the lasso, the logit and the ridge."""
