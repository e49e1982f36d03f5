"""GPyTorch's and BoTorch's GPs. The variance is that of `model(x)` or `posterior(x)`, which has no noise."""
