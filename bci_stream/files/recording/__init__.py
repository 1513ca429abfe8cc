"""Our own recordings: their layout in XDF, the recorder and the reader."""
