"""Measuring noise, and the transforms that make it white."""
