"""Named datasets, and getting them."""
