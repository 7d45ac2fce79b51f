"""The time limit of a run that is given none. The commands' parsers need it, and must not wait for other imports."""


class UsualTimeLimit(float):
    """A time limit that the user has not given, and that therefore gives way to a work limit."""


USUAL_TIME_LIMIT = UsualTimeLimit(60.0)
