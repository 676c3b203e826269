"""Filling the gaps of a tensor, which are NaN."""
