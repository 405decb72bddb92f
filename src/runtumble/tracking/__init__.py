"""From frames to spots, and from spots to tracks."""
