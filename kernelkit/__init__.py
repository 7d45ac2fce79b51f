"""What all packages' numba kernels share: decorators, array names, a heap and random numbers. It is private."""
