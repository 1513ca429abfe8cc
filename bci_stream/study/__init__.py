"""A study: its plan, its folders, and the conductor that takes a sitting through the steps."""
