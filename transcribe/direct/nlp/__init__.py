"""What solves the NLP: IPOPT, Newton's method and damped descent."""
