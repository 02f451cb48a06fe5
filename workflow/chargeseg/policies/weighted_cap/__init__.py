"""The weighted cap (`rule`), which each operator can follow alone. docs/rule.md has the proof."""
