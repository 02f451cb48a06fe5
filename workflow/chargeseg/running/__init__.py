"""What the rules and scripts share. Nothing else in the library imports it."""
