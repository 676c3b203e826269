"""Ring, train and CP, and the alternating least squares that fits them."""
