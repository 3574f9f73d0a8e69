"""What is asked: prescriptions, goals, error models and machine settings."""
