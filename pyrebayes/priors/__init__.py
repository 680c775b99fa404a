"""Helpers for a fitted prior."""

__all__: list[str] = []
