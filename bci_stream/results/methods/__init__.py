"""The methods, from the settings and events in the recordings. They say nothing that those do not show."""
