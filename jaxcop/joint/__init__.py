"""`JointModel`: margins, joint probabilities, level curves and conditioning."""
