"""Finding what is not plain data: sentinel values, duplicate slices, spikes and saturation."""
