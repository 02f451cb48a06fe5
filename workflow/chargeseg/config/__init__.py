"""Validated settings. Every key is described in config/README.md."""
