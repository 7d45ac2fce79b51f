"""Users' linear models: reading, splitting into blocks, and searching for solutions."""
