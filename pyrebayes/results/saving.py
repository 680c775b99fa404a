"""A fit's file format."""


class Saving:
    """A fit's file format."""
