"""Accidents of filming and tracking, one kind to a file. `examination.examine` looks for all."""
