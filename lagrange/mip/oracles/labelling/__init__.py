"""Blocks that are a path with resources, such as a vehicle's route with its load and its time windows."""
