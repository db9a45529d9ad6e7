"""The one reader of tables. Its interface is `table.py`."""
