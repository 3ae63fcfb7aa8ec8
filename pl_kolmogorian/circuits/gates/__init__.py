"""What every operation is made of: lists of gates, their builder, and their costs."""
