"""Matrix completion, built on the plugin."""
