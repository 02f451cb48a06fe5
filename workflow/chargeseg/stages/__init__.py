"""One function for each stage of a study. The rules' scripts and `Analysis` both call these."""
