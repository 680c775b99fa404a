"""A fit's pictures."""


class Plots:
    """A fit's pictures."""
