"""The table of a run, and its rows sorted into text, series and distributions."""
