"""Networks that Brian2 simulates."""
