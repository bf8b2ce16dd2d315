"""What the discrete equations make of laws that jump with p, end at a level of p, or have poles."""
