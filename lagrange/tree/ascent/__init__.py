"""The compiled proximal bundle method that bounds every node. `loop.ascend` is its main function."""
