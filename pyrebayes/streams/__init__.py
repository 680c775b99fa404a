"""Data that does not fit in memory."""

__all__: list[str] = []
