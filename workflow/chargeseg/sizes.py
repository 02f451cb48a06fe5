"""Sizes beyond which an input is refused at once. All are far above real use."""

MAX_FILE_BYTES = 1024**3
MAX_UNPACKED_BYTES = 2 * 1024**3
# Real tables pack to a tenth or so. Up to the size below, any ratio is harmless.
MAX_PACKING_RATIO = 100
HARMLESS_UNPACKED_BYTES = 128 * 1024**2
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_NESTING = 32
MAX_RECORD_CHARACTERS = 16_000_000
MAX_BUSES = 200_000
MAX_BUDGET = 1_000
MAX_SEGMENTS = 20_000
