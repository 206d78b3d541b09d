"""The fitted result: its draws with labels, its summaries, and its file."""
