"""What an account may do."""

from enum import IntEnum


class Role(IntEnum):
    """Each may do what those before it may."""

    VIEWER = 0
    OPERATOR = 1
    ENGINEER = 2
