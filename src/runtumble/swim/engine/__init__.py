"""The compiled swimmer."""
