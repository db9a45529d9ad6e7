"""One reader for each CAN log format. Each gives `LogFrame`s in the file's own order and time."""
