"""Likelihoods: one short class each. `base.Family` says what a class may declare."""
