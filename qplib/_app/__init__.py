"""The command line, the running of lessons, and the explorers."""
