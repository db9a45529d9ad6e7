"""The HTML kit, and the pages of a run, a fit and a judge's verdict."""
