"""Writing EEG and commands for other programs."""
