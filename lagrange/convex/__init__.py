"""Convex models: a linear model with separable terms, products and cones, decomposed into blocks."""
