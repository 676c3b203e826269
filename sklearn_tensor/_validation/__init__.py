"""Checks at the door, so that everything below can trust its arguments."""
