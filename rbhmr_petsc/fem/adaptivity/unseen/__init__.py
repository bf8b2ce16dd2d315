"""What a solution's Gauss points have missed, which no richer space on the same mesh shows."""
