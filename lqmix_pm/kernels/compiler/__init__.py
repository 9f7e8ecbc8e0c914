"""numba, cut down to what our kernels need: its own ways would triple the first fit's wait."""
