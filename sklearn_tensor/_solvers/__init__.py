"""The decompositions as plain functions of a tensor. The paper is in `rbki`."""
