"""The one NLP: its schemes, its blocks of unknowns and rows, their bounds and their scales."""
