"""What everything runs on: threads, compilation, safe writes and checks."""
