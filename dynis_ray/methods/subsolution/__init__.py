"""The paper's method: tuning a scheme of `jackson/`, and sampling by it."""
