"""A rule that each operator can follow alone. docs/rule.md has the proof."""
