"""The command line, the running of the lessons, and the interactive explorers."""
