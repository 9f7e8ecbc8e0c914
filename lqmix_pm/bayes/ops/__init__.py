"""The two likelihoods that are compiled kernels, as PyTensor Ops. All else is a plain graph."""
