"""What a trained model scores under noise, damage and change, and what it costs."""
