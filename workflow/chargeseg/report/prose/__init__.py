"""The sentences of which the finding and the page are made."""
