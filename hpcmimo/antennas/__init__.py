"""Antenna geometry, and the solved array that every solver returns."""
