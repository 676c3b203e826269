"""Tensors as bytes: quantizing, and entropy coding. The manual specifies the format."""
