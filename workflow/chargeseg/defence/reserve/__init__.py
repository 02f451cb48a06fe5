"""The grid operator's defence: holding flows so low that no attack overloads anything."""
