"""Where the devices connect, and who operates them."""
