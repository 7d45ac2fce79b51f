"""What all packages' numba kernels share: how they are compiled and cached, a heap, random numbers. Private."""
