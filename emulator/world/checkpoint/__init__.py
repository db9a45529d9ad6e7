"""What --resume needs: the state of a run, by field name."""
