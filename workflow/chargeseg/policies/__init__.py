"""What can be ordered: a plan by any method, a cap, a weighted cap, or a line margin."""
