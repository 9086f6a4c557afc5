"""What both halves stand on: dense algebra, threads, compilation and checks."""
