"""The mathematics, as plain functions of a `Tensor`."""
