"""Routing: from link prices and the recovered primal to plans."""
