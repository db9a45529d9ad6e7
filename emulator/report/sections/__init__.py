"""One module a section of the report. Each has an ORDER, and any of these functions of a `Run`:

blocks       yields the section itself, as page blocks
key_figures  yields cards for the top of the page
panels       yields panels for the time plots; `run.curves` gives their points
bands        yields shaded spans for the time plots
marks        yields flagged moments for the time plots
views        yields zoom buttons for the time plots

A section with nothing to say yields nothing.
"""
