"""Sizes beyond which an input is refused at once. All are far above real use."""

MAX_FILE_BYTES = 1024**3
MAX_UNPACKED_BYTES = 2 * 1024**3
MAX_ROWS = 5_000_000
MAX_BUSES = 200_000
MAX_BUDGET = 1_000
MAX_SEGMENTS = 20_000
