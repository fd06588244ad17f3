"""How each scheme's error falls with h. A scheme names its own in `Scheme.error_model`."""
