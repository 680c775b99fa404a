"""A fit's posterior summaries."""


class Summaries:
    """A fit's posterior summaries."""
