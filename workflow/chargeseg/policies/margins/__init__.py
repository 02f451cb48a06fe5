"""Tables of line limits that hold for any dispatch. docs/margins.md has the proof."""
