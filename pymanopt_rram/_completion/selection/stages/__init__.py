"""What a pipeline does after its method, in order: neighbours, error bars, limits and drag."""
