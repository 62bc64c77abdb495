"""The rows that users get back, and how they read as text."""
