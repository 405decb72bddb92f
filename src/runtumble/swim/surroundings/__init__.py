"""Where cells swim and what they sense there."""
