"""The data behind the interactive map, which page/map.js draws."""
