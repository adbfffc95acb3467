"""One module for each kind of study, or a folder for one with several jobs."""
