"""Nodes and servers as processes of their own."""
