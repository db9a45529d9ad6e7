"""What a record of cranks says of a starter battery."""
