"""Data that does not fit in memory."""

from pyrebayes.streams.summary import Summary, load

__all__ = ["Summary", "load"]
