"""The `dynis` command. It has no mathematics, and loads the rest only when a command needs it."""
