"""Estimators that are conic programs, on cvxpy."""

__all__: list[str] = []
