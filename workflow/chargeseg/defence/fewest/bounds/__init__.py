"""The lower bound. Each module is named after the facts of docs/bounds.md that it uses."""
