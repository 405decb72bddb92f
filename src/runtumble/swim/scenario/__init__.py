"""What a user states: cells, their phases and turns, presets, and the TOML file."""
