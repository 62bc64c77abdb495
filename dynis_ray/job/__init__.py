"""Reading and checking what users write: bytes, then a document, then a `Job`."""
