"""What providers charge, and what one reply cost. The chat and media workers share it."""
