"""Stores whose controls are never all in this process's memory."""
