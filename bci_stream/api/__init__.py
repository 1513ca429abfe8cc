"""What `bci_stream` exports for scripts and notebooks."""
