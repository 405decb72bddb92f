"""Tracks that are not one long table: wide tables, folders, and NumPy and MATLAB arrays."""
