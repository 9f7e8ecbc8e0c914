"""numba, cut down to what our kernels need, so that an installation's first fit waits less."""
