"""Trace a rule, turn it into a tape, and run the tape on threads or a cluster."""
