"""The quantities that an analysis reports, each declared once, in a file for each family."""
