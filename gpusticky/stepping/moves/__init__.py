"""The parts of one `bridge` step, each in a file of its own. `bridge_step.py` takes them in turn."""
