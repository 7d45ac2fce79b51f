"""Loading: each link has its own copy of the shares, and the copies are relaxed."""
