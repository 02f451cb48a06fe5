"""Validated settings. docs/config.md is generated from their docstrings."""
