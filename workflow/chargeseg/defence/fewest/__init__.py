"""`best`: the search for the fewest segments."""
