"""What can be wrong with an instance or a plan."""


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the place."""


class Infeasible(Exception):
    """The instance has no plan. The message names the nodes or links at fault."""


class Rejected(Exception):
    """A plan or result is not what it claims to be."""
