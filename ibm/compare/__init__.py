"""Sets simulation beside theory: confidence bands, the verdict and its reasons."""
