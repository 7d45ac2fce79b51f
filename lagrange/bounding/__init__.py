"""One relaxation's dual: evaluate the blocks, separate rows, step the master."""
