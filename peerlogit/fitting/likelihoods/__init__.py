"""What is maximised where outcomes are hidden, or groups have effects."""
