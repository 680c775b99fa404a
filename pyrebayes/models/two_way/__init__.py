"""Mixtures over two parameters."""

__all__: list[str] = []
