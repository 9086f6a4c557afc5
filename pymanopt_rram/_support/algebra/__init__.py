"""Dense algebra of tall, thin matrices."""
