"""The compiled kernels as PyTensor Ops, each with the plain graph that it equals."""
