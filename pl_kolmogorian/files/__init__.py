"""Problem files, and the expressions in them."""
