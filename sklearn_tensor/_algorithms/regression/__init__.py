"""Linear regression of tensor samples."""
