"""One module or folder for each verb: its typed options, their checks, and its work."""
