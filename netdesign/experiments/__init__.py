"""The papers' experiments: declarations, a runner that can be restarted, and tables."""
