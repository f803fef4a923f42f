"""The failures that a user can mend. They are printed as they are, with no traceback."""


class UserError(Exception):
    """Says what is wrong, where, and what to do about it."""

    exit_code = 1


class InputError(UserError):
    """A file, flag or setting cannot be used."""

    exit_code = 2
