"""Compiled walks. Arrays go in and arrays come out; nothing here knows what a job is."""
