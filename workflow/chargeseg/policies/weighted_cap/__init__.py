"""The weighted caps `rule` and `standing_rule`, which each operator can follow alone. See docs/rule.md."""
