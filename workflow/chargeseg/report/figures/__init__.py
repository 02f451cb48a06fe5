"""One function per figure. catalogue.yaml lists them."""
