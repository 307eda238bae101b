"""Simulate race conditions without threads."""


def meanwhile(directory, act):
    """Have something happen once, in the middle of the next request that the method validates."""

    def validate(user_row):
        del directory.answers["validate_session"]
        act()
        return True

    directory.answers["validate_session"] = validate
