"""The interactive figures that `qplib.explore` exports. Begin with explorer.py."""
