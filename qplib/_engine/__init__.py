"""The engine that traces a user's function and runs it in any precision."""
