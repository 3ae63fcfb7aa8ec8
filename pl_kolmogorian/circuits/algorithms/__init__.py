"""The algorithms that work on any block encoding, and the plan that sizes them."""
