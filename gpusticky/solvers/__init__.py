"""Values found with no sampling."""
