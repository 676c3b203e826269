"""Using class labels: the directions of each axis that tell the classes apart."""
