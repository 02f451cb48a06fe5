"""Segmentation plans, and bounds on how few segments can do."""
