"""What is built on a fit: posterior summaries, selection, tests and confidence intervals."""

from pyrebayes.inference.partial import partially_bayes

__all__ = ["partially_bayes"]
