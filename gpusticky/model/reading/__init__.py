"""From what a user wrote to a process: files, presets, parameters and text."""
