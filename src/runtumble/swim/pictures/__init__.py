"""Figures and animations of what was simulated."""
