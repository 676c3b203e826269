"""Denoising one tensor: blocks, and blending them."""
