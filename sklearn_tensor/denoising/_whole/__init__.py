"""The stages of `denoise`, which cleans one whole tensor. Start at `path`."""
