"""What follows the chain: publishing, recording and monitoring."""
