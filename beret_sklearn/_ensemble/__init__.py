"""Step 4: choose the members of a method, and the rule that combines them."""
