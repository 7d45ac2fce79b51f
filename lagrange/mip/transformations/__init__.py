"""The steps from the user's model to the one that is decomposed: a file each, and the chain that holds them."""
