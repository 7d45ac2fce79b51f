"""The front end for MIPs: it reads a model, decomposes it into blocks, and searches for solutions."""
