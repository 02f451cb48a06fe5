"""One function per table. `report.tabulating` lists them."""
