"""Screening and measuring data for the automatic calls, with the warnings that follow."""
