"""The decoder that keeps learning: spatial filters and weights from each finished trial."""
