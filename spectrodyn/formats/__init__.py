"""Readers and writers of the files and byte streams that users bring."""
