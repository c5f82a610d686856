"""The public methods, one in each file, with their result classes. Start reading here."""
