"""Values and slopes of any equation, in the moving frame. The frame moves with every number."""
