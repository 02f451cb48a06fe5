"""Downloads, and readers of users' files."""
