"""Finding a decomposition in a model that comes without one."""
