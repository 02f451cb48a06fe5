"""One function per figure. `report.drawing` lists them."""
