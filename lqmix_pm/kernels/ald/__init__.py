"""The kernels of the asymmetric Laplace law."""
