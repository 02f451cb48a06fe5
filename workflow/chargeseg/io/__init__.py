"""Downloads, readers of users' files, and siting."""
