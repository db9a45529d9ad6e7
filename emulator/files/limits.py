"""Every stated limit. Past one, input is refused quickly instead of exhausting the machine."""

MB = 1_000_000

# Sizes are those after unpacking.
MAX_TEXT_BYTES = 20 * MB
MAX_TOML_BYTES = 2 * MB
MAX_GPX_BYTES = 200 * MB
MAX_TABLE_BYTES = 2000 * MB
MAX_WORKBOOK_BYTES = 1000 * MB
# Workbooks of measurements unpack to under 20 times their size.
MAX_WORKBOOK_PACKING = 100
MAX_FMU_BYTES = 1000 * MB
MAX_LINE_CHARS = 1_000_000

MAX_TABLE_ROWS = 20_000_000
MAX_SHEET_ROWS = 1_048_576
MAX_TABLE_COLUMNS = 2000
MAX_MAP_POINTS = 100_000
MAX_TITLE_ROWS = 2000
MAX_NESTING = 32
# Above any time stamp in nanoseconds, and below the 9.9e37 that instruments write for an overload.
MAX_MAGNITUDE = 1e20

MAX_LOG_BYTES = 100_000 * MB
MAX_LOG_DAYS = 400
MAX_LOG_CHANNELS = 64
MAX_UNREADABLE_LOG_LINES = 1000
"""In a row."""

MAX_DRIVE_DAYS = 31
"""Of a route, in one step. Its signals are worked out for every tick."""

MAX_RECORDED = 16
"""Values of a strategy's own in the signals."""
MAX_CONDITION_CHARS = 500
MAX_STEPS = 100_000
MAX_REPEATED_STEPS = 1_000_000
MAX_DAYS = 36_500
MAX_DURATION_S = MAX_DAYS * 86_400
MAX_SWEEP_RUNS = 100_000
